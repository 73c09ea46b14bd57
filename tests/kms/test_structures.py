"""Our ioctls against the kernel's headers, as a 64-bit and a 32-bit compiler lay them out."""

import pytest

from bridge.outputs.card import drm
from tests.arm.debian import run

REQUESTS = {
    drm.GetResources: ("GETRESOURCES", "card_res"),
    drm.SetCrtc: ("SETCRTC", "crtc"),
    drm.GetEncoder: ("GETENCODER", "get_encoder"),
    drm.GetConnector: ("GETCONNECTOR", "get_connector"),
    drm.PageFlip: ("PAGE_FLIP", "crtc_page_flip"),
    drm.CreateDumb: ("CREATE_DUMB", "create_dumb"),
    drm.MapDumb: ("MAP_DUMB", "map_dumb"),
    drm.AddFb2: ("ADDFB2", "fb_cmd2"),
}


def offsets(structure, name):
    return [
        f"__builtin_offsetof(struct drm_mode_{name}, {key}) == {getattr(structure, key).offset}"
        for key, _ in structure._fields_
    ]


# 32-bit ARM aligns 64-bit numbers to 8 bytes, as -malign-double does.
@pytest.mark.parametrize("options", ["-m64", "-m32 -malign-double"])
def test_numbers_and_offsets(options):
    assert set(REQUESTS) == set(drm.Request.__subclasses__())
    claims = [f"DRM_IOCTL_SET_MASTER == {drm.SET_MASTER}", f"DRM_IOCTL_DROP_MASTER == {drm.DROP_MASTER}"]
    claims += offsets(drm.ModeInfo, "modeinfo")
    for request, (call, name) in REQUESTS.items():
        claims += [f"DRM_IOCTL_MODE_{call} == {request.code()}u", *offsets(request, name)]
    source = "#include <libdrm/drm.h>\n" + "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
    headers = "-I/usr/include/x86_64-linux-gnu"
    run("x86_64-linux-gnu-gcc", *options.split(), headers, "-fsyntax-only", "-xc", "-", input=source)
