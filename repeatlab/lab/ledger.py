"""Which stored row, if any, answers for a batch of a computation."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

from .ownership import content_of
from .store import Batch, Row, key_of

Task = Callable[..., object]


@dataclass(frozen=True)
class Vouched:
    """The caller's word, given by stating `version`, that a task is the one that wrote rows of format 1."""

    owners: tuple[str, ...]  # that those rows may have
    mark: str  # the owner of new rows, by which a later edit is noticed
    by_name: bool = False  # whether its name is all that tells it from other tasks


@dataclass(frozen=True, eq=False)
class Computation:
    """A task at one point."""

    task: Task
    point: dict[str, object]
    setting: dict[str, object]  # its hash seeds the draws
    batch: int  # the most trials in one call
    digest: str  # that of its subject, the task or the code; a hyphen; and that of the rest
    vouched: Vouched | None

    @cached_property
    def key(self) -> str:
        return key_of(self.setting)

    def row(self, first: int, trials: int) -> Row:
        """One of its batches, still without counts."""
        return Row(self.setting, first, trials, {}, self.vouched.mark if self.vouched else "", self.digest)


def _task_of(setting: dict[str, object]) -> str:
    return repr([setting["task"], setting["version"]])


def subject_of(digest: str) -> str:
    """The part of a computation's digest that stands for its task or code."""
    return digest.partition("-")[0]


class Ledger:
    """The rows of some stores, by batch."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._rows: dict[Batch, list[Row]] = defaultdict(list)
        self._subjects: dict[str, dict[str, str]] = defaultdict(dict)  # by task and mark: the first to be vouched for
        self._digests: dict[tuple[str, str, str], str] = {}  # by key, mark and subject: likewise
        self._content_of = cache(content_of)
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        batch = row.batch
        self._rows[batch].append(row)
        if row.digest and row.owner:
            self._subjects[_task_of(row.setting)].setdefault(row.owner, subject_of(row.digest))
            self._digests.setdefault((batch[0], row.owner, subject_of(row.digest)), row.digest)

    def holds(self, row: Row) -> bool:
        return row in self._rows.get(row.batch, ())

    def find(self, computation: Computation, first: int, trials: int) -> Row | None:
        """The earliest row of this very computation, or else one of format 1 that the caller vouches for."""
        rows = self._rows.get((computation.key, first, trials), [])
        for row in rows:
            is_current = row.digest == computation.digest
            if is_current and all(self._content_of(file) == content for file, content in row.files.items()):
                return row
        for row in rows:
            if not row.digest and self._is_vouched_for(row, computation):
                return computation.row(first, trials)._replace(counts=row.counts)
        return None

    def _is_vouched_for(self, row: Row, computation: Computation) -> bool:
        """Whether the caller vouches for the row, and has not edited the task since first doing so."""
        vouched = computation.vouched
        if vouched is None or row.owner not in vouched.owners:
            return False
        subject = subject_of(computation.digest)
        subjects = self._subjects[_task_of(row.setting)]
        if vouched.by_name and not row.owner:
            first_subject = next(iter(subjects.values()), subject)
        else:
            first_subject = subjects.get(vouched.mark, subject)
        first_digest = self._digests.get((computation.key, vouched.mark, subject), computation.digest)
        return first_subject == subject and first_digest == computation.digest
