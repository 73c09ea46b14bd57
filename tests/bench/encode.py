"""Time to turn a frame of channels into SPI bytes, and the same job in two libraries from PyPI."""

import statistics
import sys
import timeit
from unittest import mock

import numpy as np

from bridge.outputs.strip import Strip
from bridge.pixels.layout import Frame
from tests.support.rig import make_config, output

OPSCO = ("sk9814", "sk9818", "sk6803rg", "sk6112mini-rg", "sk9822-ec20")
RANDOM = np.random.default_rng(1)


def microseconds(job, calls=200):
    return statistics.median(timeit.repeat(job, number=calls, repeat=9)) / calls * 1e6


def ours(chip, pixels, **keys):
    strip = Strip(make_config(output(chip=chip, pixels=pixels, ddp={}, **keys)).outputs[0])
    frame = Frame(RANDOM.bytes(3 * pixels) + b"\0")
    return microseconds(lambda: strip.encode(strip.renderer.render(frame)))


class NoBus:
    """Stands for a SPI bus in either library, and takes no time."""

    frequency = 6_400_000

    def __getattr__(self, name):
        return lambda *arguments, **options: True


def adafruit(pixels):
    import neopixel_spi

    strip = neopixel_spi.NeoPixel_SPI(NoBus(), pixels, auto_write=False)
    colours = [tuple(row) for row in RANDOM.integers(0, 256, (pixels, 3)).tolist()]

    def frame():
        strip[:] = colours
        strip.show()

    return microseconds(frame, calls=3)


def rpi5_ws2812(pixels):
    with mock.patch.dict(sys.modules, spidev=mock.Mock(SpiDev=NoBus)):
        from rpi5_ws2812.ws2812 import WS2812SpiDriver
    driver = WS2812SpiDriver(0, 0, pixels)
    colours = RANDOM.integers(0, 256, (pixels, 3), np.uint8)
    return microseconds(lambda: driver.write(colours))


def main():
    print("Microseconds per frame: plain, then with zigzag, reverse, gamma 2.2 and the limiter dimming")
    print(f"  {'':<14}{'1,024':>8}{'1,024':>8}{'5,120':>8}{'10,240':>8}")
    for chip in OPSCO:
        full = [
            ours(chip, pixels, zigzag=32, reverse=True, gamma=2.2, max_current_ma=2 * pixels)
            for pixels in (1024, 5120, 10240)
        ]
        print(f"  {chip:<14}" + "".join(f"{time:8.0f}" for time in (ours(chip, 1024), *full)))
    print("Microseconds per frame of 1,024 WS2812B")
    print(f"  pixelbridge                {ours('ws2812b', 1024):8.0f}")
    print(f"  rpi5-ws2812 (driver only)  {rpi5_ws2812(1024):8.0f}")
    print(f"  Adafruit NeoPixel_SPI      {adafruit(1024):8.0f}")


if __name__ == "__main__":
    main()
