"""Saves, in a process that is killed at each step."""

import itertools
import os
import signal
import sys

import pytest

from bridge.editor.store import ChangedError, Store


@pytest.fixture
def file(tmp_path):
    (tmp_path / "bridge.toml").write_bytes(b"0")
    return tmp_path / "bridge.toml"


def save(store, new, back_to=None):
    old = store.read()
    store.stage(old, new)
    store.commit(old, back_to)
    store.discard()


def undo(store):
    number = store.previous()
    save(store, store.read_version(str(number)), number)


def test_ten_versions_are_kept_and_undone_in_turn(file):
    store = Store(file)
    for number in range(1, 13):
        save(store, b"%d" % number)
    assert [int(store.read_version(each.name)) for each in store.versions()] == list(range(11, 1, -1))
    for number in range(11, 1, -1):
        undo(store)
        assert (int(file.read_bytes()), int(store.read_version("undone"))) == (number, number + 1)
    assert store.previous() is None and store.read_version("../bridge") is None


def test_a_link_stays_a_link_and_the_mode_is_kept(file):
    file.chmod(0o640)
    (link := file.with_name("link.toml")).symlink_to(file)
    save(Store(link), b"1")
    assert link.is_symlink() and file.read_bytes() == b"1" and file.stat().st_mode & 0o777 == 0o640


def test_a_change_by_hand_during_a_save_wins(file):
    store = Store(file)
    store.stage(b"0", b"1")
    file.write_bytes(b"by hand")
    with pytest.raises(ChangedError):
        store.commit(b"0")
    store.discard()
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == b"by hand"


@pytest.mark.parametrize("undoing", [False, True])
@pytest.mark.parametrize(("call", "in_place"), [("fsync", True), ("fsync", False), ("replace", True)])
def test_a_change_by_hand_while_any_step_waits_for_the_card_is_kept(tmp_path, monkeypatch, call, in_place, undoing):
    real = getattr(os, call)
    for step in itertools.count():
        (file := tmp_path / f"{step}.toml").write_bytes(b"0")
        store, calls = Store(file), itertools.count()
        for text in (b"1", b"2"):
            save(store, text)
        undo(store)

        def stalled(*arguments, file=file, calls=calls, step=step):
            if next(calls) == step:
                if not in_place:
                    file.unlink()
                file.write_bytes(b"by hand")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, call, stalled)
            try:
                undo(store) if undoing else save(store, b"new")
            except ChangedError:
                assert [text for _, text in store.history()] == [b"2", b"0"]
        if next(calls) <= step:
            break
        assert b"by hand" in [store.read(), *(text for _, text in store.history())]
    assert step >= 2


def test_the_text_is_on_the_disk_before_its_name_and_the_name_before_the_answer(file, monkeypatch):
    """A kill cannot show this, but a power cut would."""
    steps, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (steps.append(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(os, "replace", lambda old, new: (steps.append(str(new)), replace(old, new)))
    save(Store(file), b"1")
    assert steps.index(file.stat().st_ino) < steps.index(str(file)) < steps.index(file.parent.stat().st_ino)


def is_killed(action, step):
    """Runs it in a fork that dies just before its system call of that number."""
    if pid := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return bool(status)
    calls = itertools.count()

    def count(frame, event, function):
        names = ("open", "write", "flush", "fsync", "replace", "unlink", "mkdir", "fchmod", "utime", "rmdir")
        if event == "c_call" and function.__name__ in names and next(calls) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.setprofile(count)
        action()
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("undoing", [False, True])
def test_a_kill_at_any_step_leaves_the_old_text_or_the_new_and_a_way_back(tmp_path, undoing):
    first, old = b"first" * 5000, b"old" * 5000
    new, found = first if undoing else b"new" * 5000, []
    for step in itertools.count():
        (file := tmp_path / f"{step}.toml").write_bytes(first)
        save(store := Store(file), old)
        killed = is_killed(lambda store=store: undo(store) if undoing else save(store, new), step)
        found.append(text := file.read_bytes())
        if text != first:
            undo(store)
            assert file.read_bytes() == {old: first, new: old}[text]
        if not killed:
            break
    assert [text for text, _ in itertools.groupby(found)] == [old, new]
    assert found.count(old) > 10 and found.count(new) > 2
