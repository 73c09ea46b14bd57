import pytest

from tests.support.packets import ddp, sacn
from tests.support.rig import Rig, output


def reds(**keys):
    """Which input pixel, counted from 1, each LED shows; 0 is dark."""
    rig = Rig(output(ddp={}, **keys))
    rig.send("ddp", ddp(0, [value for pixel in range(1, 41) for value in (pixel, 0, 0)]))
    return rig.frames[-1][::3]


def shown(channels, **keys):
    rig = Rig(output(**{"sacn": {"universe": 1}} | keys))
    rig.send("sacn", sacn(1, channels))
    return rig.frames[-1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"pixels": 4}, [1, 2, 3, 4]),
        ({"pixels": 4, "reverse": True}, [4, 3, 2, 1]),
        ({"pixels": 9, "zigzag": 3}, [1, 2, 3, 6, 5, 4, 7, 8, 9]),
        ({"pixels": 5, "zigzag": 3}, [1, 2, 3, 5, 4]),
        ({"pixels": 6, "zigzag": 3, "reverse": True}, [4, 5, 6, 3, 2, 1]),
        ({"pixels": 5, "group": 2}, [1, 1, 2, 2, 3]),
        ({"pixels": 8, "group": 2, "zigzag": 4}, [1, 1, 2, 2, 4, 4, 3, 3]),
        ({"pixels": 2, "null_start": 1, "null_end": 2, "reverse": True}, [0, 2, 1, 0, 0]),
        ({"pixels": 3, "solid": True}, [1, 1, 1]),
        ({"map": [2, -1, 0, 0], "null_start": 1}, [0, 3, 0, 1, 1]),
        (
            {"segment": [{"pixels": 2}, {"pixels": 4, "group": 2, "reverse": True}, {"pixels": 1}]},
            [1, 2, 4, 4, 3, 3, 5],
        ),
        ({"segment": [{"pixels": 2, "ddp": {"offset": 30}}, {"pixels": 1}, {"pixels": 1, "ddp": {}}]}, [11, 12, 13, 1]),
        ({"segment": [{"pixels": 2}, {"pixels": 2, "ddp": {}, "reverse": True}]}, [1, 2, 2, 1]),
    ],
)
def test_mapping(keys, expected):
    assert reds(**keys) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"order": "bgr"}, [3, 2, 1]),
        ({"input_order": "GRB"}, [2, 1, 3]),
        ({"input_order": "BRG", "order": "GRB"}, [3, 2, 1]),
        ({"chip": "ws2812b"}, [2, 1, 3]),
        ({"pixels": 2, "input_order": "W"}, [1, 1, 1, 2, 2, 2]),
        ({"pixels": 2, "input_order": "G"}, [0, 1, 0, 0, 2, 0]),
        ({"chip": "sk6812-rgbw", "input_order": "W"}, [0, 0, 0, 1]),
        ({"order": "BGR", "segment": [{"pixels": 1}, {"pixels": 1, "order": "RGB"}]}, [3, 2, 1, 4, 5, 6]),
    ],
)
def test_orders(keys, expected):
    assert shown([1, 2, 3, 4, 5, 6], **keys) == expected


def test_8_and_16_bit_segments_on_one_output():
    segments = [{"pixels": 1, "null_end": 1, "input_bits": 16}, {"pixels": 1}]
    codes = shown([1, 2, 3, 4, 5, 6, 7, 8, 9], chip="sk9818", order="RGB", segment=segments)
    assert codes == [0x0102, 0x0304, 0x0506, 0, 0, 0, 0x0707, 0x0808, 0x0909]


@pytest.mark.parametrize(("dimmer", "expected"), [(255, [200, 100, 0]), (51, [40, 20, 0]), (0, [0, 0, 0])])
def test_a_master_dimmer_covers_the_segments_that_follow(dimmer, expected):
    address = {"universe": 1, "channel": 2, "dimmer_channel": 1}
    assert shown([dimmer] + [200, 100, 0] * 2, sacn=address, segment=[{"pixels": 1}] * 2) == expected * 2


def test_a_dimmer_in_another_universe_and_a_protocol_without_one():
    rig = Rig(output(sacn={"universe": 1, "dimmer_channel": 512, "dimmer_universe": 9}, ddp={}))
    rig.send("sacn", sacn(1, [200, 100, 0]), sacn(9, bytes(511) + bytes([51])))
    rig.wait(3)
    rig.send("ddp", ddp(0, [200, 100, 0]))
    assert rig.frames == [[40, 20, 0], [200, 100, 0]]
