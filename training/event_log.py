"""Logs for TensorBoard."""

import io
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from repgym.envs.files.stored import WriteError


class EventLog:
    """A new event file in `folder`, which TensorBoard joins to any earlier ones there.

    TensorBoard's own writer uses a thread, where the caller would never see a full disk.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self._append(file_version="brain.Event:2")

    def write(self, step: int, scalars: Mapping[str, float]) -> None:
        values = [{"tag": tag, "simple_value": value} for tag, value in scalars.items()]
        self._append(step=step, summary={"value": values})

    def write_text(self, step: int, tag: str, lines: Sequence[str]) -> None:
        """Write the lines as a block of code, since TensorBoard reads text as Markdown."""
        text = "\n".join(f"    {part}" for line in lines for part in line.splitlines())
        tensor = {"dtype": "DT_STRING", "string_val": [text.encode()]}
        value = {"tag": tag, "tensor": tensor, "metadata": {"plugin_data": {"plugin_name": "text"}}}
        self._append(step=step, summary={"value": [value]})

    def _append(self, **content: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        record = io.BytesIO()
        RecordWriter(record).write(Event(wall_time=time.time(), **content).SerializeToString())
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as stream:
                stream.write(record.getvalue())
        except OSError as failure:
            raise WriteError.of(self.path, failure) from None
