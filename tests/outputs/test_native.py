"""The native module's rendering, and the mailbox on both paths."""

import random
import threading
import time
from math import inf

import numpy as np
import pytest

from bridge import native
from bridge.chips.catalogue import chip_names
from bridge.outputs import planes
from bridge.outputs.mailbox import NativeMailbox, PythonMailbox
from bridge.outputs.recipe import compile_tables
from bridge.pixels.layout import Frame
from tests.outputs.differential import compare_pictures, compare_rendering, reference
from tests.support.strips import strip_of

needs_native = pytest.mark.skipif(native.PATH != "native", reason="needs the native module")


@pytest.fixture(params=[PythonMailbox, pytest.param(NativeMailbox, marks=needs_native)])
def mailbox(request):
    return request.param()


@needs_native
def test_every_chip_gets_the_bytes_that_python_would_send():
    rng = random.Random(1)
    assert sum(compare_rendering(chip, rng) for chip in chip_names() for _ in range(3)) > 100


@needs_native
def test_lanes_get_the_picture_that_python_would_draw():
    rng = random.Random(2)
    for _ in range(100):
        compare_pictures(rng)


@needs_native
@pytest.mark.parametrize(("chip", "bits"), [("ws2812b", 8), ("ws2801", 16), ("sk9818", 8), ("sk9814", 16)])
@pytest.mark.parametrize("keys", [{}, {"brightness": 0.5}, {"gamma": 2.2, "brightness": 0.7}])
def test_every_input_value_rounds_the_same_way(chip, bits, keys):
    strip = strip_of(chip=chip, pixels=2**bits // 3 + 1, input_bits=bits, **keys)
    frame = Frame(np.arange(3 * strip.output.leds).astype(f">u{bits // 8}").tobytes() + b"\0")
    for master in (1.0, 0.3):
        assert strip.recipe.render(frame.channels, 1.0, master) == reference(strip, frame, master)


@needs_native
@pytest.mark.parametrize("brightness", [0.5, 0.26, 0.74, 1])
def test_frames_on_either_side_of_the_budget_never_differ(brightness):
    """Light that rounds down may be over the budget while its codes are not, and the other way round."""
    for budget in [*np.arange(30, 31, 0.13), 4 + 240 * brightness * 50 / 255]:
        strip = strip_of(pixels=4, brightness=brightness, max_current_ma=float(budget))
        for value in range(120):
            frame = Frame(bytes([value] * 12 + [0]))
            assert strip.recipe.render(frame.channels, 1.0, 1.0) == reference(strip, frame)


@pytest.mark.parametrize(
    "keys",
    [
        {"dither": True},
        {"smooth_ms": 25},
        {"chip": "sk9822-ec20", "fine_dimming": True},
        {"chip": "sk6812-rgbw", "input_order": "RGB"},
    ],
)
def test_what_a_recipe_cannot_say_is_left_to_python(keys):
    assert strip_of(**keys).recipe is None


@needs_native
@pytest.mark.parametrize(
    "wrong",
    [{"length": 2}, {"leds": 2}, {"leds": 0}, {"is_wide": True}, {"symbol": 2}, {"blank": b"ab"}, {"curves": b""}],
    ids=str,
)
def test_a_recipe_that_leaves_its_arrays_is_refused(wrong):
    strip = strip_of()
    tables = compile_tables(strip.output, strip.renderer, strip.encoder)
    with pytest.raises(ValueError, match="leaves its arrays"):
        type(strip.recipe)(**tables._asdict() | wrong)


@needs_native
@pytest.mark.parametrize(("channels", "level"), [(b"ab", 1.0), (b"abc\0", np.ones(3)), (b"abc\0", np.ones(8, "f4"))])
def test_a_frame_that_does_not_fit_the_recipe_is_refused(channels, level):
    with pytest.raises(ValueError, match="channel"):
        strip_of().recipe.render(channels, level, 1.0)


@needs_native
@pytest.mark.parametrize(("width", "plane", "bits"), [(25, 0, 8), (24, 24, 8), (24, 0, 9)])
def test_a_lane_that_does_not_fit_the_picture_is_refused(width, plane, bits):
    with pytest.raises(ValueError, match="picture"):
        planes.draw(np.zeros((1, width), np.uint32), 3, (planes.Lane(plane, b"ab", bits, 1, 2),))


def test_staged_frames_are_unseen_until_one_commit_hands_over_all(mailbox):
    one, other = mailbox.new_inbox(2), mailbox.new_inbox(1)
    one.stage(channels := bytearray(b"ab"), 1.0)
    channels[0] = 0
    other.stage(b"c", None, 0.5, True)
    assert mailbox.take(0) == {}
    one.commit()
    assert mailbox.take(inf) == {one: Frame(b"ab", 1.0, 1.0), other: Frame(b"c", 0.5, None, True)}
    assert mailbox.take(0) == {}


def test_the_newest_frame_wins_and_keeps_no_level_of_an_older_one(mailbox):
    inbox = mailbox.new_inbox(2)
    for _ in range(3):
        inbox.stage(b"ab", 1.0, np.array([0.5, 1]), True)
        inbox.commit()
        assert mailbox.take(0)[inbox].level.tolist() == [0.5, 1]
    inbox.stage(b"cd", 2.0)
    inbox.commit()
    inbox.stage(b"ef", 3.0)
    inbox.stage(b"gh", 4.0)
    inbox.commit()
    assert mailbox.take(0) == {inbox: Frame(b"gh", 1.0, 4.0)} and inbox.skipped == 2


@pytest.mark.parametrize("channels", [b"", b"ab", b"abcdefgh" * 1000])
def test_a_frame_of_the_wrong_length_is_skipped_and_displaces_none(mailbox, channels):
    inbox = mailbox.new_inbox(4)
    inbox.stage(b"abc\0", 1.0)
    inbox.stage(channels, 2.0)
    inbox.commit()
    assert mailbox.take(0)[inbox].channels == b"abc\0" and inbox.skipped == 1


def test_a_wake_is_not_lost_before_the_wait(mailbox):
    mailbox.wake()
    assert mailbox.take(inf) == {}


@needs_native
def test_an_inbox_that_is_dropped_takes_its_frame_along():
    mailbox = NativeMailbox()
    inbox = mailbox.new_inbox(1)
    inbox.stage(b"a", 1.0)
    inbox.commit()
    del inbox
    until = time.monotonic() + 0.01
    assert mailbox.take(until) == {} and time.monotonic() >= until


@needs_native
def test_only_one_thread_serves_a_mailbox():
    mailbox, refusals = NativeMailbox(), []

    def serve():
        try:
            mailbox.take(time.monotonic() + 15)
        except RuntimeError as error:
            refusals.append(str(error))
            mailbox.wake()

    threads = [threading.Thread(target=serve) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert refusals == ["another thread is serving this mailbox"]
