"""The one thread that commands the engine, so that the window never waits for a compiler or a disk."""

import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from rtbss.errors import Error

from .commands import EngineCommands
from .consent import Question
from .state import Message, State

Command = Callable[[EngineCommands], object]
_TEND_SECONDS = 0.1


class Controller:
    """Its methods are for the window's thread. Only `close` waits."""

    def __init__(self, commands: EngineCommands) -> None:
        self.doing = ""
        """What is taking time just now, in words for the user."""
        self.done = 0
        """How many commands have been carried out or refused."""
        self._commands = commands
        self._queue: SimpleQueue[tuple[Command, str] | None] = SimpleQueue()
        self._sent = 0
        self._state = commands.state
        self._thread = threading.Thread(target=self._serve, name="rtbss-controller", daemon=True)
        self._thread.start()

    @property
    def state(self) -> State:
        return self._state

    @property
    def free_bytes(self) -> int | None:
        return self._commands.free_bytes

    @property
    def is_idle(self) -> bool:
        """Whether `state` reflects every command."""
        return self.done == self._sent

    def send(self, command: Command, doing: str = "") -> None:
        self._sent += 1
        self._queue.put((command, doing))

    def messages(self) -> list[Message]:
        """Those since the last call. Read `done` before them and `state` after, and the three agree."""
        waiting = self._commands.messages
        return [waiting.popleft() for _ in range(len(waiting))]

    def questions(self) -> list[Question]:
        """Those since the last call."""
        waiting = self._commands.questions
        return [waiting.popleft() for _ in range(len(waiting))]

    def close(self) -> None:
        """Finish the commands that were sent, and then the files."""
        self.send(lambda commands: commands.stop(quietly=True))
        self._queue.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while True:
            with suppress(Empty):
                if (entry := self._queue.get(timeout=_TEND_SECONDS)) is None:
                    return
                command, self.doing = entry
                self._attempt(command)
                self.doing = ""
                self.done += 1
            self._attempt(EngineCommands.tend)

    def _attempt(self, command: Command) -> None:
        commands = self._commands
        try:
            command(commands)
        except Error as error:
            commands.outcomes.append(Message(str(error), is_fault=True))
        except Exception as error:  # this thread must live on to finish a recording
            traceback.print_exc()
            commands.outcomes.append(Message(f"rtbss failed: {error!r}. Report this.", is_fault=True))
        self._state = commands.state
        commands.messages.extend(commands.outcomes)
        commands.outcomes.clear()
