from pathlib import Path

import numpy as np
import pytest
import zxingcpp

HALVES = {" ": (0, 0), "▀": (255, 0), "▄": (0, 255), "█": (255, 255)}  # as a dark terminal shows them


def link(cli, http, *arguments):
    Path("bridge.toml").write_text(f"[http]\n{http}\n")
    return cli("link", *arguments).stdout


def scan(said):
    rows = [[HALVES[each] for each in row] for row in said.splitlines() if row[0] in "█▀"]
    squares = np.array(rows, np.uint8).transpose(0, 2, 1).reshape(2 * len(rows), -1)
    return zxingcpp.read_barcode(squares.repeat(4, 0).repeat(4, 1)).text


@pytest.mark.parametrize(
    ("http", "arguments", "expected"),
    [
        ('listen = "10.77.0.1:80"\ntoken = "a b&\\u001b"', (), "http://10.77.0.1:80/#token=a%20b%26%1B"),
        ('listen = "[fd00::1]:9454"', (), "http://[fd00::1]:9454/"),
        ('token = "abc"', ("--host", "porch.local"), "http://porch.local:9454/#token=abc"),
        ("", ("--host", "[fd00::2]"), "http://[fd00::2]:9454/"),
        (f'token = "{"€" * 200}"', ("--host", "a"), "http://a:9454/#token=" + "%E2%82%AC" * 200),
    ],
    ids=["odd token", "no token", "named host", "named address", "longest token"],
)
def test_a_scanner_reads_the_printed_link_from_the_code(cli, http, arguments, expected):
    said = link(cli, http, *arguments)
    assert f" {expected}\n" in said and scan(said) == expected


def test_it_says_what_keeps_a_phone_out(cli):
    assert "read-only" in link(cli, "")
    said = link(cli, 'listen = "127.0.0.1:9454"\ntoken = "abc"')
    assert "this machine alone" in said and "█" not in said and "http://127.0.0.1:9454/#token=abc" in said


@pytest.mark.parametrize("host", ["porch.local:9454", "http://porch.local/", "[fd00::2]:80"])
def test_more_than_a_host_makes_no_broken_link(cli, host):
    Path("bridge.toml").touch()
    done = cli("link", "--host", host)
    assert done.returncode == 2 and "only a name or an address" in done.stderr and not done.stdout
