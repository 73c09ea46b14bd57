"""Two ways to put pixelbridge on the image: ready built by this machine, or with all that install.sh will ask for."""

import os
import shlex
import shutil
import sys
import tarfile
import tomllib
from pathlib import Path

from deploy.environment import BUILD_MB, requirements
from tests.arm.debian import run
from tests.arm.image import Image
from tests.support.checkout import PROJECT, copy_checkout

CONFIG = "/etc/pixelbridge/bridge.toml"
VENV = "/opt/pixelbridge/current"

_PIP = (sys.executable, "-m", "pip", "--retries=10", "--disable-pip-version-check")
_PYTHON_PACKAGES = ("python3-numpy", "python3-psutil", "python3-uvloop", "python3-zstandard")


def ready_built(work, model):
    """As install.sh leaves it, in a minute where the guest would need many. For 64-bit guests only."""
    image = Image(work, model, ["libpython3-dev"])
    copy_checkout(image.root / "src")
    site = image.root / f"{VENV[1:]}/lib/python{model.python}/site-packages"
    install = (*_PIP, "install", "--no-compile", "--target", site)
    run(*install, *_wheels_for(model), *_wanted(requirements().keys() - {"spidev"}))
    run(*install, "--no-deps", PROJECT, env=os.environ | {"CC": "false"})
    compiler, include = f"{model.machine}-linux-gnu-gcc", image.root / "usr/include"
    headers = [f"-I{include}/python{model.python}", "-idirafter", str(include)]
    cross = os.environ | {"CC": compiler, "CFLAGS": shlex.join(headers), "LDFLAGS": ""}
    library = run(sys.executable, PROJECT / "bridge/native/build.py", work, env=cross).strip()
    Path(library).rename(site / "bridge/native/_native.so")
    with tarfile.open(_fetch_source(work / "sources", "spidev")) as archive:
        member = next(name for name in archive.getnames() if name.endswith("/spidev_module.c"))
        (work / "spidev.c").write_bytes(archive.extractfile(member).read())
    run(compiler, "-shared", "-fPIC", *headers, work / "spidev.c", "-o", site / "spidev.so")

    image.write(f"{VENV}/pyvenv.cfg", "home = /usr/bin\n")
    image.link(f"{VENV}/bin/python", "/usr/bin/python3")
    launcher = f"#!{VENV}/bin/python\nimport sys\nfrom bridge.cli import main\nsys.exit(main())\n"
    image.write(f"{VENV}/bin/pixelbridge", launcher, 0o755)
    image.link("/usr/local/bin/pixelbridge", f"{VENV}/bin/pixelbridge")
    image.write("/etc/sysusers.d/pixelbridge.conf", "g spi -\nu pixelbridge -\nm pixelbridge spi\n")
    image.write("/etc/tmpfiles.d/pixelbridge.conf", "d /etc/pixelbridge 2770 root pixelbridge\n")
    for place in ("systemd/system/pixelbridge.service", "udev/rules.d/99-pixelbridge.rules"):
        image.write(f"/etc/{place}", (PROJECT / "deploy" / Path(place).name).read_text())
    return image


def ready_to_install(work, model):
    """A system with a compiler, as Raspberry Pi OS has. /debs and /wheels stand in for Debian's mirror and PyPI."""
    image = Image(work, model, ["apt", "iproute2", "gcc", "libc6-dev", "python3-dev"])
    copy_checkout(image.root / "src")
    image.link("/usr/bin/cc", "gcc")

    offered = ["python3-venv", *(["libopenblas0-pthread", *_PYTHON_PACKAGES] if model.architecture == "armhf" else [])]
    debs = image.root / "debs"
    debs.mkdir()
    for deb in image.archive.download(set(image.archive.with_dependencies(*offered)) - set(image.packages)):
        shutil.copy(deb, debs / deb.name.replace("%", "_"))
    image.write("/debs/Packages", run("dpkg-scanpackages", ".", cwd=debs))
    image.write("/etc/apt/sources.list", "deb [trusted=yes] file:/debs ./\n")

    wheels = image.root / "wheels"
    wheels.mkdir()
    # PyPI has no wheels of the compiled packages for armhf, and none of spidev at all.
    no_wheel, built = (BUILD_MB.keys(), ["msgspec", "spidev"]) if model.architecture == "armhf" else (["spidev"],) * 2
    build_tools = _build_requirements((PROJECT / "pyproject.toml").read_text())
    for name in built:
        with tarfile.open(shutil.copy(_fetch_source(work / "sources", name), wheels)) as archive:
            top = archive.getnames()[0].partition("/")[0]
            if f"{top}/pyproject.toml" in archive.getnames():
                build_tools += _build_requirements(archive.extractfile(f"{top}/pyproject.toml").read().decode())
    wanted = [*_wanted(requirements().keys() - no_wheel), *build_tools, "setuptools", "wheel"]
    run(*_PIP, "download", "--dest", wheels, *_wheels_for(model), *wanted)
    image.write("/etc/pip.conf", "[global]\nno-index = true\nfind-links = /wheels\n")
    return image


def _wanted(names):
    return [f"{name}>={lowest}" for name, lowest in requirements().items() if name in names]


def _wheels_for(model):
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37))]  # Debian 12 has glibc 2.36
    platforms = [f"--platform={tag}_{model.machine}" for tag in tags]
    return ["--only-binary=:all:", f"--python-version={model.python}", *platforms]


def _build_requirements(pyproject):
    return tomllib.loads(pyproject).get("build-system", {}).get("requires", [])


def _fetch_source(folder, name):
    shutil.rmtree(folder, ignore_errors=True)
    run(*_PIP, "download", "--no-deps", f"--no-binary={name}", "--dest", folder, *_wanted([name]))
    return next(folder.iterdir())
