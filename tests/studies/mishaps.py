"""Methods that go wrong. They live in a module, so that workers can import them."""

import os
import signal
import threading
from dataclasses import dataclass

import bilevel_milp as bm


@dataclass(frozen=True)
class Raises(bm.SOS1):
    def run(self, problem, context):
        raise ZeroDivisionError("on purpose")


@dataclass(frozen=True)
class Dies(bm.SOS1):
    def run(self, problem, context):
        os._exit(7)


@dataclass(frozen=True)
class Hangs(bm.SOS1):
    def run(self, problem, context):
        threading.Event().wait(60)


@dataclass(frozen=True)
class PressesCtrlC(bm.SOS1):
    def run(self, problem, context):
        signal.raise_signal(signal.SIGINT)
        return super().run(problem, context)
