import sys

import pytest

from crowdbid.wording import command_text


@pytest.mark.parametrize(
    ("word", "posix", "windows"),
    [
        ("vcg", "vcg", "vcg"),
        (r"C:\out\market", r"'C:\out\market'", r"C:\out\market"),
        ("my folder\\", "'my folder\\'", '"my folder\\\\"'),
        ("vcg(reserve=0.3)", "'vcg(reserve=0.3)'", '"vcg(reserve=0.3)"'),
        ('core(nearest="a&b")', """'core(nearest="a&b")'""", '"core(nearest=""a&b"")"'),
        ("", "''", '""'),
    ],
)
def test_commands_have_the_platform_s_quoting(monkeypatch, word, posix, windows):
    for platform, expected in (("linux", posix), ("win32", windows)):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            text = command_text("crowdbid", word)
        assert text == f"crowdbid {expected}"
