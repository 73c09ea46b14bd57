"""The keys of a config file, with their types, ranges, defaults and descriptions. The editor's forms follow them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from bridge.chips.profile import Code, Hertz
from bridge.common.advice import Key
from bridge.common.tables import Table
from bridge.protocols import PORTS

MAX_OUTPUTS = 64
MAX_SEGMENTS = 2000  # per output
MAX_LEDS = 100_000  # per output
MAX_TOTAL_LEDS = 1_000_000
MAX_UNIVERSES = 4096
MAX_GAMMAS = 64
MAX_IDLE_FILES = 256
MAX_ENTRIES = 64
MAX_LOOKS = 25  # ten values of a channel each, after ten for none

Name = Annotated[str, Meta(min_length=1, max_length=200)]
PathText = Annotated[str, Meta(min_length=1, max_length=1000)]
Port = Annotated[int, Meta(ge=1, le=65535)]
Channel = Annotated[int, Meta(ge=1, le=512)]
SacnUniverse = Annotated[
    int, Meta(ge=1, le=63999, description="a whole number from 1 to 63999; only Art-Net has a universe 0")
]
ArtnetUniverse = Annotated[int, Meta(ge=0, le=32767)]
Count = Annotated[int, Meta(ge=1, le=MAX_LEDS)]
CountOrZero = Annotated[int, Meta(ge=0, le=MAX_LEDS)]
Share = Annotated[float, Meta(ge=0, le=1)]
Seconds = Annotated[float, Meta(ge=0.05, le=86_400)]
Letters = Annotated[str, Meta(min_length=1, max_length=5, description='colour letters, such as "GRB"')]
DmxTable = Annotated[Table, Meta(description="a table, such as { universe = 1, channel = 1 }")]
DdpTable = Annotated[Table, Meta(description="a table, such as { offset = 0 }")]
FseqTable = Annotated[Table, Meta(description="a table, such as { channel = 1 }")]
Balance = Annotated[Table, Meta(description="a table, such as { r = 1.0, g = 0.9, b = 0.8 }")]
Latitude = Annotated[float, Meta(ge=-90, le=90, description="a number from -90 to 90, with south below 0")]
Longitude = Annotated[float, Meta(ge=-180, le=180, description="a number from -180 to 180, with west below 0")]
TimeText = Annotated[
    str, Meta(min_length=1, max_length=40, description='a time in quotes, such as "17:00" or "sunset-30m"')
]
Days = Annotated[list[Name], Meta(max_length=7, description='a list of days, such as ["fri", "sat"]')]
Dates = Annotated[str, Meta(max_length=40, description='month and day in quotes, such as "12-01..01-06"')]
Colour = Annotated[str, Meta(max_length=40, description='a colour in quotes, such as "#ff9329"')]
Codes = Annotated[Code | Table, Meta(description="a whole number from 0, or a table { r = 8, g = 8, b = 8 }")]


Universe = Key(
    "The first universe, numbered as on the wire.", common=True, aliases="start_universe first_universe", required=True
)
FirstChannel = Key(
    "The first pixel's first channel.",
    common=True,
    aliases="start start_channel address start_address dmx_address offset",
)
DimmerChannel = Key("The channel of a master dimmer.", aliases="dimmer master")
DimmerUniverse = Key("The dimmer's universe. Default: the pixels' first.")
ControlUniverse = Key("The desk's universe, numbered as on the wire.", common=True, required=True)
ControlChannel = Annotated[
    int,
    Meta(ge=1, le=511, description="a whole number from 1 to 511, because the look takes the next channel"),
    Key("The master dimmer's channel. The next one picks the look.", common=True, aliases="start address dimmer"),
]


class NetworkKeys(Struct):
    interface: Annotated[
        Annotated[str, Meta(min_length=1, max_length=15)] | None,
        Key("Listen on this network interface only. Default: all.", common=True, aliases="iface nic adapter bind ip"),
    ] = None
    artnet_port: Annotated[Port, Key("The UDP port for Art-Net.", aliases="port")] = PORTS["artnet"]
    sacn_port: Annotated[Port, Key("The UDP port for sACN.", aliases="port e131_port")] = PORTS["sacn"]
    ddp_port: Annotated[Port, Key("The UDP port for DDP.", aliases="port")] = PORTS["ddp"]
    allow: Annotated[
        Annotated[list[Name], Meta(max_length=256)] | None,
        Key("The addresses and subnets that may send. Default: everyone.", aliases="whitelist allowlist senders"),
    ] = None
    sync: Annotated[
        bool, Key("Obey sync packets. Switch it off if they come late, as over Wi-Fi.", aliases="artsync use_sync")
    ] = True
    sync_universe: Annotated[
        SacnUniverse | None,
        Key("The sACN sync address for data that names none, as from xLights.", aliases="sync_address"),
    ] = None
    share_ports: Annotated[bool, Key("Let a console on this board use the same UDP ports.", aliases="reuse_port")] = (
        False
    )


class HttpKeys(Struct):
    listen: Annotated[Name, Key("The status page's address and port.", aliases="port host bind address ip")] = (
        "0.0.0.0:9454"
    )
    token: Annotated[
        Name | None, Key("The secret that the page's buttons need.", aliases="password secret api_key key auth")
    ] = None
    allow_edit: Annotated[
        bool, Key("The token may also change the config and the sequences.", aliases="edit editable read_only")
    ] = False


class PlaybackKeys(Struct):
    folder: Annotated[
        PathText | None, Key("Where the sequence files are kept, relative to the config.", aliases="dir directory path")
    ] = None
    idle: Annotated[
        list[Name],
        Meta(max_length=MAX_IDLE_FILES),
        Key("Sequences that loop wherever no console is live.", common=True, aliases="playlist files file loop"),
    ] = field(default_factory=list)
    multisync: Annotated[bool, Key("Follow an FPP or xSchedule master.", common=True, aliases="fpp remote follow")] = (
        False
    )


class DpiKeys(Struct):
    connector: Annotated[
        Annotated[str, Meta(min_length=1, max_length=32)] | None,
        Key("The display connector that drives the lanes. Default: the first DPI connector.", aliases="card display"),
    ] = None


class SacnControlKeys(Struct):
    universe: Annotated[SacnUniverse, ControlUniverse] = 1
    channel: ControlChannel = 1


class ArtnetControlKeys(Struct):
    universe: Annotated[ArtnetUniverse, ControlUniverse] = 0
    channel: ControlChannel = 1


class ControlKeys(Struct):
    sacn: Annotated[
        DmxTable | None,
        Key("Listen to sACN.", common=True, table=SacnControlKeys, aliases="e131", example="{ universe = 1 }"),
    ] = None
    artnet: Annotated[
        DmxTable | None, Key("Listen to Art-Net.", common=True, table=ArtnetControlKeys, example="{ universe = 0 }")
    ] = None
    looks: Annotated[
        list[Name],
        Meta(max_length=MAX_LOOKS),
        Key(
            "Sequences that the second channel picks: 0-9 is none, 10-19 the first, and so on.",
            common=True,
            aliases="presets scenes cues",
        ),
    ] = field(default_factory=list)


class ScheduleKeys(Struct):
    from_: Annotated[
        TimeText | None,
        Key(
            'When it begins: "17:00", or dawn, sunrise, sunset or dusk, with an offset in m or h.',
            common=True,
            aliases="start begin on at time",
            required=True,
        ),
    ] = field(default=None, name="from")
    until: Annotated[
        TimeText | None,
        Key(
            "When it ends. An earlier time is on the next day.",
            common=True,
            aliases="to end stop off till",
            required=True,
        ),
    ] = None
    days: Annotated[Days | None, Key("The weekdays on which it begins. Default: all.", aliases="day weekdays")] = None
    dates: Annotated[
        Dates | None, Key('The dates on which it begins, such as "12-01..01-06". Default: all.', aliases="date season")
    ] = None
    play: Annotated[
        Annotated[list[Name], Meta(max_length=MAX_IDLE_FILES)] | None,
        Key(
            "Sequences that loop in the idle list's place.",
            common=True,
            aliases="playlist sequence sequences file files idle",
        ),
    ] = None
    colour: Annotated[
        Colour | None, Key("A plain colour in the idle list's place.", common=True, aliases="color rgb")
    ] = None
    brightness: Annotated[
        Share | None, Key("The master's brightness, from 0 to 1.", common=True, aliases="bri level dim master")
    ] = None
    power: Annotated[bool | None, Key("The master's power.", common=True, aliases="enabled state switch")] = None


class SacnKeys(Struct):
    universe: Annotated[SacnUniverse, Universe] = 1
    channel: Annotated[Channel, FirstChannel] = 1
    dimmer_channel: Annotated[Channel | None, DimmerChannel] = None
    dimmer_universe: Annotated[SacnUniverse | None, DimmerUniverse] = None


class ArtnetKeys(Struct):
    universe: Annotated[ArtnetUniverse, Universe] = 0
    channel: Annotated[Channel, FirstChannel] = 1
    dimmer_channel: Annotated[Channel | None, DimmerChannel] = None
    dimmer_universe: Annotated[ArtnetUniverse | None, DimmerUniverse] = None


class DdpKeys(Struct):
    offset: Annotated[
        int,
        Meta(ge=0, le=2**32 - 1),
        Key("The first byte, counted from 0.", common=True, aliases="start channel start_channel universe"),
    ] = 0


class FseqKeys(Struct):
    channel: Annotated[
        int,
        Meta(ge=1, le=2**32),
        Key(
            "The first channel in the whole show, from 1.",
            common=True,
            aliases="start start_channel offset universe",
            required=True,
        ),
    ] = 1


class ParameterKeys(Struct):
    pwm_hz: Annotated[int, Meta(ge=1, le=10**6), Key("The chip's PWM frequency.", required=True)] = 1
    trim: Annotated[Codes, Key("Raises the current, and needs allow_overcurrent.")] = 0


class ColourKeys(Struct):
    """Keys that a segment inherits from its output."""

    universe_size: Annotated[
        Channel | None,
        Key(
            "The channels used in each universe. Default: the most whole pixels that fit 512.",
            aliases="channels_per_universe pixels_per_universe",
        ),
    ] = None
    input_bits: Annotated[
        Literal[8, 16], Key("With 16, each colour takes two channels, coarse then fine.", aliases="bits bit_depth")
    ] = 8
    input_order: Annotated[
        Letters | None, Key("The sender's colour order. Default: RGB, with W and C if the chip has them.")
    ] = None
    order: Annotated[
        Letters | None,
        Key(
            "The strip's colour order. Default: the chip's.",
            common=True,
            aliases="color_order colour_order rgb_order pixel_order led_order",
        ),
    ] = None
    brightness: Annotated[
        Share, Key("Scales all light, from 0 to 1.", common=True, aliases="bri intensity level dim max_brightness")
    ] = 1.0
    gamma: Annotated[float, Meta(ge=0.1, le=5), Key("1 leaves levels as sent; 2.2 looks even to the eye.")] = 1.0
    white_balance: Annotated[
        Balance, Key("Scales each colour, from 0 to 1.", aliases="color_correction colour_correction correction")
    ] = field(default_factory=dict)
    white: Annotated[
        Literal["extract", "add", "none"],
        Key("How RGB input lights a white LED.", aliases="white_mode auto_white rgbw"),
    ] = "extract"


ShownName = Key("Shown on the page, in the log and in metrics.", common=True, aliases="label id title")


class SegmentKeys(ColourKeys):
    name: Annotated[Name | None, ShownName] = None
    pixels: Annotated[
        Count,
        Key(
            "The number of lit LEDs.",
            common=True,
            aliases="leds count length len size num number nodes lights num_leds led_count num_pixels pixel_count",
        ),
    ] = 1
    sacn: Annotated[
        DmxTable | None,
        Key(
            "Listen to sACN (E1.31).",
            common=True,
            table=SacnKeys,
            aliases="e131 e1 acn streaming_acn protocol input",
            example="{ universe = 1 }",
        ),
    ] = None
    artnet: Annotated[
        DmxTable | None,
        Key("Listen to Art-Net.", common=True, table=ArtnetKeys, aliases="protocol input", example="{ universe = 0 }"),
    ] = None
    ddp: Annotated[
        DdpTable | None,
        Key("Listen to DDP.", common=True, table=DdpKeys, aliases="protocol input", example="{ offset = 0 }"),
    ] = None
    fseq: Annotated[
        FseqTable | None,
        Key(
            "The place in sequence files. Default: as for DDP, or after the previous output.",
            table=FseqKeys,
            example="{ channel = 1 }",
        ),
    ] = None
    reverse: Annotated[bool, Key("Flips the strip.", common=True, aliases="rev flip backwards direction")] = False
    zigzag: Annotated[CountOrZero, Key("Flips every second run of this many LEDs.", aliases="serpentine snake")] = 0
    width: Annotated[
        CountOrZero,
        Key("The LEDs in each row of a matrix, for the page's preview. Default: zigzag.", aliases="columns"),
    ] = 0
    group: Annotated[Count, Key("This many LEDs show each input pixel.", aliases="grouping group_size")] = 1
    solid: Annotated[bool, Key("All LEDs show one input pixel.")] = False
    map: Annotated[
        Annotated[list[Annotated[int, Meta(ge=-1, le=MAX_LEDS - 1)]], Meta(max_length=MAX_LEDS)] | None,
        Key("Each LED's input pixel, from 0, with -1 for a dark LED.", aliases="ledmap mapping"),
    ] = None
    null_start: Annotated[
        CountOrZero, Key("Dark LEDs before the first lit one.", aliases="skip null nulls null_pixels start_nulls")
    ] = 0
    null_end: Annotated[CountOrZero, Key("Dark LEDs after the last lit one.", aliases="end_nulls")] = 0


MAPPING_KEYS = ("pixels", "reverse", "zigzag", "width", "group", "solid", "map", "null_start", "null_end")


class OutputKeys(SegmentKeys):
    name: Annotated[Name | None, ShownName._replace(required=True)] = None
    device: Annotated[
        PathText | None,
        Key(
            'A spidev path, a lane such as "dpi:18" for GPIO 18, or "virtual" for a simulated strip.',
            common=True,
            aliases="gpio pin data_pin gpio_pin led_pin data clock_pin spi spidev bus port dev path lane",
            required=True,
        ),
    ] = None
    chip: Annotated[
        PathText | None,
        Key(
            "The LED chip, or a profile file ending in .toml.",
            common=True,
            aliases="type led_type pixel_type strip_type chip_type chipset ic led model driver profile strip",
            required=True,
        ),
    ] = None
    gain: Annotated[Codes | None, Key("The chip's current code. Default: the chip's.")] = None
    allow_overcurrent: Annotated[bool, Key("Allows a gain above the maker's advised maximum.")] = False
    speed_hz: Annotated[
        Hertz | None,
        Key("The SPI clock. Default: the best for the chip.", aliases="speed clock freq frequency hz baud spi_speed"),
    ] = None
    inverter: Annotated[bool, Key("The level shifter inverts the data line.", aliases="invert")] = False
    spi_mode: Annotated[
        Literal[0, 1, 2, 3] | None, Key("The clock's polarity and phase, as Linux numbers them.", aliases="cpol cpha")
    ] = None
    shared_bus: Annotated[bool, Key("The strip is gated by chip select, and shares its bus with another.")] = False
    on_loss: Annotated[
        Literal["hold", "blackout", "fade"],
        Key("What shows when the sender stops.", common=True, aliases="failsafe on_timeout signal_loss"),
    ] = "hold"
    loss_timeout: Annotated[
        Seconds | None, Key("Seconds of silence that count as loss. Default: the protocol's.", aliases="timeout")
    ] = None
    fade_seconds: Annotated[Seconds, Key("The length of the fade on loss.", aliases="fade fade_time")] = 2.0
    merge: Annotated[Literal["htp", "ltp"], Key("Between sources of equal priority: highest or latest wins.")] = "htp"
    max_current_ma: Annotated[
        Annotated[float, Meta(ge=1, le=10_000_000)] | None,
        Key(
            "The milliamps that the supply can give. Brighter frames are dimmed to fit.",
            common=True,
            aliases="current current_limit max_current max_ma ma amps max_amps milliamps power max_power power_limit",
        ),
    ] = None
    smooth_ms: Annotated[
        float,
        Meta(ge=0, le=10_000),
        Key("Go to each new frame in a straight line, over this time.", aliases="smooth smoothing interpolate"),
    ] = 0
    dither: Annotated[bool, Key("Alternates between two levels to show those between.", aliases="dithering")] = False
    fine_dimming: Annotated[bool, Key("Uses the chip's level per LED for finer steps in the dark.")] = False
    unverified_parameters: Annotated[
        Table | None,
        Key(
            "The SK6112's parameter mode, which is unproven on hardware.",
            table=ParameterKeys,
            example="{ pwm_hz = 1180 }",
        ),
    ] = None
    segment: Annotated[
        list[Table],
        Meta(max_length=MAX_SEGMENTS),
        Key("Parts of the strip, end to end, in place of pixels.", table=SegmentKeys, aliases="seg zone section"),
    ] = field(default_factory=list)


class FileKeys(Struct):
    name: Annotated[
        Name | None, Key("The name that consoles show. Default: the host name.", common=True, aliases="hostname title")
    ] = None
    board: Annotated[
        Name | None, Key("The kind of board. Default: detected.", common=True, aliases="platform hardware")
    ] = None
    spi_parent_hz: Annotated[
        Annotated[int, Meta(ge=1_000_000, le=2_000_000_000)] | None,
        Key("The clock that the SPI controller divides. Default: the board's.", aliases="core_freq"),
    ] = None
    latitude: Annotated[
        Latitude | None,
        Key("Degrees north, for the sun's times. South is negative.", aliases="lat location"),
    ] = None
    longitude: Annotated[
        Longitude | None,
        Key("Degrees east, for the sun's times. West is negative.", aliases="lon lng long location"),
    ] = None
    network: Annotated[Table, Key("Where packets are received.", table=NetworkKeys, aliases="net")] = field(
        default_factory=dict
    )
    http: Annotated[Table, Key("The status page and its API.", table=HttpKeys, aliases="web server api metrics")] = (
        field(default_factory=dict)
    )
    playback: Annotated[Table, Key("Stored sequences.", table=PlaybackKeys, aliases="player sequences")] = field(
        default_factory=dict
    )
    dpi: Annotated[Table, Key("The display interface, whose pins are the lanes.", table=DpiKeys)] = field(
        default_factory=dict
    )
    control: Annotated[
        Table, Key("Two channels of a desk: a master dimmer, then a look.", table=ControlKeys, aliases="desk console")
    ] = field(default_factory=dict)
    schedule: Annotated[
        list[Table],
        Meta(max_length=MAX_ENTRIES),
        Key("Times of day, and what holds then.", table=ScheduleKeys, aliases="timer timers"),
    ] = field(default_factory=list)
    output: Annotated[
        list[Table],
        Meta(max_length=MAX_OUTPUTS),
        Key("One strip each.", common=True, table=OutputKeys, aliases="strip strips string led leds", required=True),
    ] = field(default_factory=list)
