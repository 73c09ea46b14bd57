"""Says why a sequence does not show, or a recording will disappoint."""

from collections.abc import Iterator

from bridge.common.hint import Hint
from bridge.common.text import counted, printable
from bridge.playback.channel_map import ChannelMap
from bridge.playback.deck import Deck
from bridge.playback.recording import Recording

_SLOW_RECENTLY_SECONDS = 30.0
_PATIENCE_SECONDS = 3.0
_MAX_FILES_PER_LIST = 8


def explain(deck: Deck, now: float) -> list[Hint]:
    hints = [
        *(Hint(("playback", topic, text), text) for topic, (text, end) in deck.notes.items() if now < end),
        *_named_files(deck),
        *deck.follower.hints(now),
        *_slow_disk(deck, now),
        *(_recording(deck.recording, deck.map, now) if deck.recording else ()),
    ]
    return [hint._replace(text=printable(hint.text, 600)) for hint in hints]


def _named_files(deck: Deck) -> Iterator[Hint]:
    missing = [name for name in deck.watch.missing if name in deck.files_in_schedule]
    scheduled = {name: deck.folder.explain(name, FileNotFoundError()) for name in missing}
    for topic, where, complaints in (
        ("look", "Among the desk's looks", deck.standby.complaints | deck.look.complaints),
        ("schedule", "In the schedule", scheduled | (deck.idle.complaints if deck.scheduled else {})),
        ("idle", "In the idle list", {} if deck.scheduled else deck.idle.complaints),
    ):
        for name, text in list(complaints.items())[:_MAX_FILES_PER_LIST]:
            yield Hint((topic, name), f"{where}, {text}")


def _slow_disk(deck: Deck, now: float) -> Iterator[Hint]:
    for layer, tally in deck.tallies.items():
        if now - tally.starved_at < _SLOW_RECENTLY_SECONDS:
            text = (
                f'"{tally.starved_file}" cannot be read as fast as it plays, so frames are late: the disk of '
                f"{deck.folder.path} is too slow or failing; use a faster card, or a sparse file"
            )
            yield Hint(("playback", "slow", layer), text)


def _recording(recording: Recording, channel_map: ChannelMap, now: float) -> Iterator[Hint]:
    recorder, about = recording.recorder, f'The recording of "{recording.name}"'
    if recorder.first_at is None and now - recording.started_at > _PATIENCE_SECONDS:
        yield Hint(("recording", "silent"), f"{about} waits for its first live frame; have the console send")
    if recorder.dropped > recorder.frames // 100 + 2:
        text = (
            f"{about} has left out {counted(recorder.dropped, 'frame')} that came in bunches, or faster than 200 a "
            "second; use a cable, or lower the console's rate"
        )
        yield Hint(("recording", "faster"), text)
    if sum(map(len, channel_map.runs)) < sum(len(place.channels) for place in channel_map.places):
        text = (
            f"{about} has segments that share fseq channels, so they will all play the same; "
            "unless they are mirrors, give each its own fseq = { channel = ... }"
        )
        yield Hint(("recording", "shared"), text, harmless=True)
