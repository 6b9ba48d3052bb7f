"""Keeps the genetic algorithm's latest generation on disk."""

import hashlib
import os
from dataclasses import fields
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from cdnbase.errors import InputError
from controller.strategies.telco.evolution import Generation, Rules
from controller.strategies.telco.problem import PlacementProblem


class Checkpoint:
    """A file named after the problem and the rules, so that no other search resumes from it."""

    def __init__(self, folder: Path, problem: PlacementProblem, rules: Rules) -> None:
        digest = hashlib.sha256(repr(rules).encode() + b"local search" * rules.local_search)
        for field in fields(problem):
            digest.update(np.ascontiguousarray(getattr(problem, field.name), float).tobytes())
        self.path = folder / f"genetic-{digest.hexdigest()[:16]}.npz"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None

    def load(self) -> Generation | None:
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file) as saved:
                number, genomes, costs, barren = (saved[name] for name in Generation._fields)
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            raise InputError(
                f"checkpoint: {self.path} cannot be read; delete it to start the search again"
            ) from None
        return Generation(int(number), genomes, costs, int(barren))

    def save(self, generation: Generation) -> None:
        """The file is whole at every moment, so the search can be stopped at any."""
        draft = self.path.with_suffix(f".{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                np.savez(file, **generation._asdict())
            draft.replace(self.path)
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            draft.unlink(missing_ok=True)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"checkpoint: cannot write in {self.path.parent}: {error.strerror}; "
            "name a folder that you can write in"
        )
