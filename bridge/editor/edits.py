"""The former name of bridge.common.edits."""

from bridge.common.edits import edit as edit
