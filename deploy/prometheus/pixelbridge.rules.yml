# The alerts of pixelbridge. After a change, run: promtool check rules pixelbridge.rules.yml
groups:
  - name: pixelbridge
    rules:
      - alert: PixelbridgeDown
        expr: up{job="pixelbridge"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check its power, its network and the service."

      # A show that is switched off, by its schedule or by hand, misses no data.
      - alert: PixelbridgeSignalLost
        expr: |
          pixelbridge_output_signal_lost == 1
          unless on (job, instance) (pixelbridge_schedule_off == 1 or pixelbridge_master_power == 0)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Data for {{ $labels.output }} on {{ $labels.instance }} has stopped. Check the sender."

      # A transfer that hangs is counted once, however long it lasts.
      - alert: PixelbridgeSpiErrors
        expr: |
          (increase(pixelbridge_spi_errors_total[5m]) > 0 or pixelbridge_output_up == 0)
          unless on (job, instance, output) pixelbridge_output_lane
        labels: { severity: critical }
        annotations:
          summary: "SPI transfers for {{ $labels.output }} on {{ $labels.instance }} fail. Its log says why."

      # All lanes share one card, so they fail together, and are one alert.
      - alert: PixelbridgeLanesDown
        expr: |
          count without (output) (
            (increase(pixelbridge_spi_errors_total[5m]) > 0 or pixelbridge_output_up == 0)
            and on (job, instance, output) pixelbridge_output_lane
          )
        labels: { severity: critical }
        annotations:
          summary: "The display's card on {{ $labels.instance }} fails its lanes. Its log says why."

      # The bridge judges the measured time by its chips' windows, which no fixed ratio could do.
      - alert: PixelbridgeWireTiming
        expr: pixelbridge_wire_hints > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Pulses from {{ $labels.instance }} are outside their chip's limits. Its status page says why."

      # Copies and late packets are sequence errors too, but lose nothing. A board with two interfaces on one
      # network gets a copy of every multicast packet.
      - alert: PixelbridgePacketLoss
        expr: |
          (
            sum without (universe) (rate(pixelbridge_universe_sequence_errors_total[2m]))
            - ignoring (reason) rate(pixelbridge_packets_dropped_total{reason="out_of_order"}[2m])
          ) / sum without (universe) (rate(pixelbridge_universe_packets_total[2m])) > 0.01
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} misses over 1% of its {{ $labels.protocol }} packets. Check the network."

      - alert: PixelbridgeKernelDrops
        expr: rate(pixelbridge_kernel_drops_total[2m]) > 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot keep up with {{ $labels.protocol }}. Run pixelbridge doctor."

      # The other reasons are everyday traffic on a shared network.
      - alert: PixelbridgePacketsRejected
        expr: |
          rate(pixelbridge_packets_dropped_total{reason=~"truncated|malformed|too_many_sources|internal_error"}[2m]) > 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops packets as {{ $labels.reason }}. Its status page names the sender."

      # An average, because a show that flashes is not limited at every scrape.
      - alert: PixelbridgeLimiterActive
        expr: avg_over_time(pixelbridge_output_limiter_ratio[5m]) < 0.95
        for: 1m
        labels: { severity: info }
        annotations:
          summary: "max_current_ma dims {{ $labels.output }} on {{ $labels.instance }}."

      - alert: PixelbridgeConflict
        expr: pixelbridge_output_conflict == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Two protocols compete for {{ $labels.output }} on {{ $labels.instance }}. Stop one sender."

      - alert: PixelbridgeReloadFailed
        expr: pixelbridge_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its config file and may not start again. Run pixelbridge check."

      - alert: PixelbridgeBoardHot
        expr: pixelbridge_board_temperature_celsius > 80
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is above 80 °C. Give it air."

      - alert: PixelbridgeInterfaceMissing
        expr: pixelbridge_network_interface_missing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The show's interface on {{ $labels.instance }} is missing or has no link. Check its cable and name."

      - alert: PixelbridgePlaybackProblem
        expr: pixelbridge_playback_problems > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot play or record a sequence as it should. Its status page says why."

      - alert: PixelbridgePlaybackLate
        expr: rate(pixelbridge_playback_late_frames_total[2m]) > 0.2
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "Sequences stutter on {{ $labels.instance }}. Check its card and its load."

      # The median, because a packet that the network held up looks like drift.
      - alert: PixelbridgeMultiSyncDrift
        expr: abs(quantile_over_time(0.5, pixelbridge_multisync_drift_seconds[2m])) > 0.1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is over 100 ms from its MultiSync master. Check the network and the master."

      - alert: PixelbridgeMasterHidesData
        expr: |
          pixelbridge_master_level == 0
          and on (job, instance) pixelbridge_output_signal == 1
          unless on (job, instance) pixelbridge_schedule_off == 1
        for: 10m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} gets data, but its master is off or at zero. Its status page says who set it."

      - alert: PixelbridgeMasterNotSaved
        expr: pixelbridge_master_state_saved == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot save its master, so a restart would undo it. Check its card."

      - alert: PixelbridgeClockNotSynchronised
        expr: pixelbridge_clock_synchronised == 0 and on (job, instance) pixelbridge_schedule_entries > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The schedule of {{ $labels.instance }} goes by a clock that may be wrong. Give it a time server."

      - alert: PixelbridgeDeskLost
        expr: pixelbridge_desk_holding == 1 unless on (job, instance) pixelbridge_schedule_off == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} holds the dimmer and look of a desk that is gone. Release them on its page."
