"""Faults that other drivers had with APA102 and SK9822, on a chain modelled clock by clock."""

import pytest

from tests.chips.wire import bits_of, bytes_of, send, strip_of

CHIPS = ("apa102", "sk9822", "sk9822-ec20", "hd107s")


def shown(data, fitted, waits_for_zeros):
    """What each LED shows after one frame, or None. As cpldcpu measured them:

    An LED takes the first word after 32 zeros that starts with a 1, and passes zeros on in its place. It passes
    everything on half a clock late. An SK9822 shows its word only after the next 32 zeros.
    """
    line, colours = bits_of(data), []
    for place in range(fitted):
        arrived = line[: len(line) - (place + 1) // 2]
        start = arrived.find("0" * 32 + "1") + 32
        word = arrived[start : start + 32] if start >= 32 else ""
        if len(word) < 32:
            colours.append(None)
            continue
        colours.append(None if waits_for_zeros and "0" * 32 not in arrived[start + 32 :] else bytes_of(word[8:]))
        line = line[:start] + "0" * 32 + line[start + 32 :]
    return colours


@pytest.mark.parametrize("waits_for_zeros", [False, True])
@pytest.mark.parametrize("chip", CHIPS)
def test_the_last_of_240_pixels_shows_this_frame(chip, waits_for_zeros):
    greys = [bytes([level] * 3) for level in range(1, 241)]
    assert shown(send(strip_of(chip, 240), b"".join(greys)), 240, waits_for_zeros) == greys


@pytest.mark.parametrize("chip", CHIPS)
def test_a_third_pixel_that_is_not_configured_stays_dark(chip):
    assert shown(send(strip_of(chip, 2), [9] * 6), 3, False) == [b"\x09" * 3, b"\x09" * 3, None]


def test_the_model_has_both_faults_with_the_usual_end_frame():
    def usual(pixels):
        return bytes(4) + b"\xff\x09\x09\x09" * pixels + b"\xff" * 5

    assert shown(usual(240), 240, False)[-1] is None
    assert shown(usual(2), 2, True) == [None, None]
    assert shown(usual(2), 3, False)[-1] == b"\xff" * 3
