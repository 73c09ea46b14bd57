# Samples are 15 s apart: 0+600x40 is ten minutes of 40 packets a second.
rule_files:
  - pixelbridge.rules.yml
evaluation_interval: 15s

tests:
  - name: a bridge that stays down alerts; a restart or another job does not
    interval: 15s
    input_series:
      - series: 'up{job="pixelbridge", instance="pi"}'
        values: 1x3 0x20
      - series: 'up{job="pixelbridge", instance="restarted"}'
        values: 1x9 0 0 1x12
      - series: 'up{job="node", instance="other"}'
        values: 0x24
    alert_rule_test:
      - { eval_time: 1m45s, alertname: PixelbridgeDown, exp_alerts: [] }
      - eval_time: 2m45s
        alertname: PixelbridgeDown
        exp_alerts:
          - exp_labels: { instance: pi, job: pixelbridge, severity: critical }
            exp_annotations:
              summary: pi does not answer. Check its power, its network and the service.

  - name: a lost signal alerts until it returns; a pause between songs does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_output_signal_lost{instance="pi", output="roof"}'
        values: 0x3 1x11 0x8
      - series: 'pixelbridge_output_signal_lost{instance="pi", output="tree"}'
        values: 0x9 1 1 0x12
    alert_rule_test:
      - eval_time: 2m45s
        alertname: PixelbridgeSignalLost
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: warning }
            exp_annotations:
              summary: Data for roof on pi has stopped. Check the sender.
      - { eval_time: 4m, alertname: PixelbridgeSignalLost, exp_alerts: [] }

  - name: one SPI error alerts for five minutes
    interval: 15s
    input_series:
      - series: 'pixelbridge_spi_errors_total{instance="pi", output="roof"}'
        values: 0x3 1x40
      - series: 'pixelbridge_output_up{instance="pi", output="roof"}'
        values: 1x44
    alert_rule_test:
      - { eval_time: 45s, alertname: PixelbridgeSpiErrors, exp_alerts: [] }
      - eval_time: 1m
        alertname: PixelbridgeSpiErrors
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: critical }
            exp_annotations:
              summary: SPI transfers for roof on pi fail. Its log says why.
      - { eval_time: 7m, alertname: PixelbridgeSpiErrors, exp_alerts: [] }

  - name: a device that hangs keeps alerting, once
    interval: 15s
    input_series:
      - series: 'pixelbridge_spi_errors_total{instance="pi", output="roof"}'
        values: 0x3 1x40
      - series: 'pixelbridge_output_up{instance="pi", output="roof"}'
        values: 1x3 0x40
    alert_rule_test:
      - eval_time: 2m
        alertname: PixelbridgeSpiErrors
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: critical }
            exp_annotations:
              summary: SPI transfers for roof on pi fail. Its log says why.
      - eval_time: 10m
        alertname: PixelbridgeSpiErrors
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: critical }
            exp_annotations:
              summary: SPI transfers for roof on pi fail. Its log says why.

  - name: 2% loss alerts; 0.5%, copies of every packet and silence do not
    interval: 15s
    input_series:
      - series: 'pixelbridge_universe_packets_total{instance="pi", protocol="sacn", universe="1"}'
        values: 0+600x40
      - series: 'pixelbridge_universe_sequence_errors_total{instance="pi", protocol="sacn", universe="1"}'
        values: 0+12x40
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="out_of_order"}'
        values: 0x40
      - series: 'pixelbridge_universe_packets_total{instance="slight", protocol="sacn", universe="1"}'
        values: 0+600x40
      - series: 'pixelbridge_universe_sequence_errors_total{instance="slight", protocol="sacn", universe="1"}'
        values: 0+3x40
      - series: 'pixelbridge_packets_dropped_total{instance="slight", protocol="sacn", reason="out_of_order"}'
        values: 0x40
      - series: 'pixelbridge_universe_packets_total{instance="copies", protocol="sacn", universe="1"}'
        values: 0+1200x40
      - series: 'pixelbridge_universe_sequence_errors_total{instance="copies", protocol="sacn", universe="1"}'
        values: 0+600x40
      - series: 'pixelbridge_packets_dropped_total{instance="copies", protocol="sacn", reason="out_of_order"}'
        values: 0+600x40
      - series: 'pixelbridge_universe_packets_total{instance="silent", protocol="sacn", universe="1"}'
        values: 0x40
      - series: 'pixelbridge_universe_sequence_errors_total{instance="silent", protocol="sacn", universe="1"}'
        values: 0x40
      - series: 'pixelbridge_packets_dropped_total{instance="silent", protocol="sacn", reason="out_of_order"}'
        values: 0x40
    alert_rule_test:
      - { eval_time: 2m, alertname: PixelbridgePacketLoss, exp_alerts: [] }
      - eval_time: 10m
        alertname: PixelbridgePacketLoss
        exp_alerts:
          - exp_labels: { instance: pi, protocol: sacn, severity: warning }
            exp_annotations:
              summary: pi misses over 1% of its sacn packets. Check the network.

  - name: lasting kernel drops alert; one burst does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_kernel_drops_total{instance="pi", protocol="sacn"}'
        values: 0+5x40
      - series: 'pixelbridge_kernel_drops_total{instance="pi", protocol="ddp"}'
        values: 0x15 900x24
    alert_rule_test:
      - eval_time: 5m30s
        alertname: PixelbridgeKernelDrops
        exp_alerts:
          - exp_labels: { instance: pi, protocol: sacn, severity: warning }
            exp_annotations:
              summary: pi cannot keep up with sacn. Run pixelbridge doctor.

  - name: broken packets alert
    interval: 15s
    input_series:
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="malformed"}'
        values: 0+600x40
    alert_rule_test:
      - eval_time: 5m
        alertname: PixelbridgePacketsRejected
        exp_alerts:
          - exp_labels: { instance: pi, protocol: sacn, reason: malformed, severity: warning }
            exp_annotations:
              summary: pi drops packets as malformed. Its status page names the sender.

  - name: other people's traffic on a shared network raises nothing
    interval: 15s
    input_series:
      - series: 'pixelbridge_universe_packets_total{instance="pi", protocol="sacn", universe="1"}'
        values: 0+600x40
      - series: 'pixelbridge_universe_sequence_errors_total{instance="pi", protocol="sacn", universe="1"}'
        values: 0x40
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="out_of_order"}'
        values: 0x40
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="unpatched"}'
        values: 0+60000x40
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="unsupported"}'
        values: 0+60000x40
      - series: 'pixelbridge_packets_dropped_total{instance="pi", protocol="sacn", reason="not_allowed"}'
        values: 0+60000x40
    promql_expr_test:
      - { expr: ALERTS, eval_time: 10m, exp_samples: [] }

  - name: a limiter that dims every second scrape alerts; one flash does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_output_limiter_ratio{instance="pi", output="roof"}'
        values: 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7 1 0.7
      - series: 'pixelbridge_output_limiter_ratio{instance="pi", output="tree"}'
        values: 1x15 0.5 1x9
    alert_rule_test:
      - eval_time: 6m
        alertname: PixelbridgeLimiterActive
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: info }
            exp_annotations:
              summary: max_current_ma dims roof on pi.

  - name: a lasting conflict alerts
    interval: 15s
    input_series:
      - series: 'pixelbridge_output_conflict{instance="pi", output="roof"}'
        values: 1x8
    alert_rule_test:
      - { eval_time: 45s, alertname: PixelbridgeConflict, exp_alerts: [] }
      - eval_time: 1m
        alertname: PixelbridgeConflict
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: warning }
            exp_annotations:
              summary: Two protocols compete for roof on pi. Stop one sender.

  - name: a refused config alerts unless it is mended
    interval: 15s
    input_series:
      - series: 'pixelbridge_config_last_reload_successful{instance="pi"}'
        values: 0x24
      - series: 'pixelbridge_config_last_reload_successful{instance="mended"}'
        values: 0x8 1x15
    alert_rule_test:
      - eval_time: 6m
        alertname: PixelbridgeReloadFailed
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi refused its config file and may not start again. Run pixelbridge check.

  - name: a hot board alerts; one with no sensor does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_board_temperature_celsius{instance="pi"}'
        values: 83x24
      - series: 'pixelbridge_board_temperature_celsius{instance="warm"}'
        values: 70x24
      - series: 'pixelbridge_board_temperature_celsius{instance="no-sensor"}'
        values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN
    alert_rule_test:
      - eval_time: 6m
        alertname: PixelbridgeBoardHot
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi is above 80 °C. Give it air.

  - name: an interface that stays away alerts; a cable that is plugged in again does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_network_interface_missing{instance="pi"}'
        values: 1x12
      - series: 'pixelbridge_network_interface_missing{instance="replugged"}'
        values: 0x6 1 1 0x4
    alert_rule_test:
      - eval_time: 2m
        alertname: PixelbridgeInterfaceMissing
        exp_alerts:
          - exp_labels: { instance: pi, severity: critical }
            exp_annotations:
              summary: The show's interface on pi is missing or has no link. Check its cable and name.

  - name: a missing idle file alerts; a mistyped name, whose hint lasts a minute, does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_playback_problems{instance="pi"}'
        values: 1x20
      - series: 'pixelbridge_playback_problems{instance="mistyped"}'
        values: 0x7 1x4 0x8
    alert_rule_test:
      - eval_time: 3m
        alertname: PixelbridgePlaybackProblem
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi cannot play or record a sequence as it should. Its status page says why.

  - name: steady late frames alert; one stall does not
    interval: 15s
    input_series:
      - series: 'pixelbridge_playback_late_frames_total{instance="pi", layer="idle"}'
        values: 0+15x30
      - series: 'pixelbridge_playback_late_frames_total{instance="stalled", layer="idle"}'
        values: 0x12 200x18
    alert_rule_test:
      - eval_time: 4m30s
        alertname: PixelbridgePlaybackLate
        exp_alerts:
          - exp_labels: { instance: pi, layer: idle, severity: warning }
            exp_annotations:
              summary: Sequences stutter on pi. Check its card and its load.

  - name: lasting drift alerts; a few held-up packets do not
    interval: 15s
    input_series:
      - series: 'pixelbridge_multisync_drift_seconds{instance="pi"}'
        values: -0.2x12
      - series: 'pixelbridge_multisync_drift_seconds{instance="wifi"}'
        values: 0 0 0 -0.9 0 0 0 -0.9 0 0 0 -0.9 0
    alert_rule_test:
      - eval_time: 3m
        alertname: PixelbridgeMultiSyncDrift
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi is over 100 ms from its MultiSync master. Check the network and the master.

  - name: a show that is off by its schedule or by hand has lost no signal, until it is on again
    interval: 15s
    input_series:
      - series: 'pixelbridge_output_signal_lost{instance="pi", output="roof"}'
        values: 1x40
      - series: 'pixelbridge_schedule_off{instance="pi"}'
        values: 1x19 0x20
      - series: 'pixelbridge_master_power{instance="pi"}'
        values: 1x40
      - series: 'pixelbridge_output_signal_lost{instance="by-hand", output="roof"}'
        values: 1x40
      - series: 'pixelbridge_schedule_off{instance="by-hand"}'
        values: 0x40
      - series: 'pixelbridge_master_power{instance="by-hand"}'
        values: 0x40
    alert_rule_test:
      - { eval_time: 4m, alertname: PixelbridgeSignalLost, exp_alerts: [] }
      - eval_time: 7m
        alertname: PixelbridgeSignalLost
        exp_alerts:
          - exp_labels: { instance: pi, output: roof, severity: warning }
            exp_annotations:
              summary: Data for roof on pi has stopped. Check the sender.

  - name: lanes that fail are one alert, and no SPI error
    interval: 15s
    input_series:
      - series: 'pixelbridge_output_up{instance="pi", output="a"}'
        values: 1x3 0x8
      - series: 'pixelbridge_output_up{instance="pi", output="b"}'
        values: 1x3 0x8
      - series: 'pixelbridge_output_lane{instance="pi", output="a"}'
        values: 18x12
      - series: 'pixelbridge_output_lane{instance="pi", output="b"}'
        values: 19x12
    alert_rule_test:
      - { eval_time: 30s, alertname: PixelbridgeLanesDown, exp_alerts: [] }
      - { eval_time: 2m, alertname: PixelbridgeSpiErrors, exp_alerts: [] }
      - eval_time: 2m
        alertname: PixelbridgeLanesDown
        exp_alerts:
          - exp_labels: { instance: pi, severity: critical }
            exp_annotations:
              summary: The display's card on pi fails its lanes. Its log says why.

  - name: the wire check's hint alerts once it stands
    interval: 15s
    input_series:
      - series: 'pixelbridge_wire_hints{instance="pi"}'
        values: 1x20
      - series: 'pixelbridge_wire_hints{instance="sound"}'
        values: 0x20
    alert_rule_test:
      - { eval_time: 1m, alertname: PixelbridgeWireTiming, exp_alerts: [] }
      - eval_time: 3m
        alertname: PixelbridgeWireTiming
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: Pulses from pi are outside their chip's limits. Its status page says why.

  - name: a master that hides live data alerts, unless the schedule did it or there is no data
    interval: 15s
    input_series:
      - series: 'pixelbridge_master_level{instance="pi"}'
        values: 0x50
      - series: 'pixelbridge_output_signal{instance="pi", output="roof"}'
        values: 1x50
      - series: 'pixelbridge_schedule_off{instance="pi"}'
        values: 0x50
      - series: 'pixelbridge_master_level{instance="night"}'
        values: 0x50
      - series: 'pixelbridge_output_signal{instance="night", output="roof"}'
        values: 1x50
      - series: 'pixelbridge_schedule_off{instance="night"}'
        values: 1x50
      - series: 'pixelbridge_master_level{instance="idle"}'
        values: 0x50
      - series: 'pixelbridge_output_signal{instance="idle", output="roof"}'
        values: 0x50
    alert_rule_test:
      - eval_time: 11m
        alertname: PixelbridgeMasterHidesData
        exp_alerts:
          - exp_labels: { instance: pi, severity: info }
            exp_annotations:
              summary: pi gets data, but its master is off or at zero. Its status page says who set it.

  - name: a master that stays unsaved alerts
    interval: 15s
    input_series:
      - series: 'pixelbridge_master_state_saved{instance="pi"}'
        values: 0x30
      - series: 'pixelbridge_master_state_saved{instance="once"}'
        values: 1x20 0 1x9
    alert_rule_test:
      - eval_time: 5m15s
        alertname: PixelbridgeMasterNotSaved
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi cannot save its master, so a restart would undo it. Check its card.

  - name: a clock that is not synchronised alerts only where a schedule goes by it
    interval: 15s
    input_series:
      - series: 'pixelbridge_clock_synchronised{instance="pi"}'
        values: 0x70
      - series: 'pixelbridge_schedule_entries{instance="pi"}'
        values: 2x70
      - series: 'pixelbridge_clock_synchronised{instance="plain"}'
        values: 0x70
      - series: 'pixelbridge_schedule_entries{instance="plain"}'
        values: 0x70
    alert_rule_test:
      - { eval_time: 10m, alertname: PixelbridgeClockNotSynchronised, exp_alerts: [] }
      - eval_time: 16m
        alertname: PixelbridgeClockNotSynchronised
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: The schedule of pi goes by a clock that may be wrong. Give it a time server.

  - name: a lost desk alerts, unless the show is off by its schedule
    interval: 15s
    input_series:
      - series: 'pixelbridge_desk_holding{instance="pi"}'
        values: 1x30
      - series: 'pixelbridge_desk_holding{instance="night"}'
        values: 1x30
      - series: 'pixelbridge_schedule_off{instance="night"}'
        values: 1x30
    alert_rule_test:
      - eval_time: 6m
        alertname: PixelbridgeDeskLost
        exp_alerts:
          - exp_labels: { instance: pi, severity: warning }
            exp_annotations:
              summary: pi holds the dimmer and look of a desk that is gone. Release them on its page.
