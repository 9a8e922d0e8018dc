"""The run over a folder: learn the grids' names, deal out the columns, do what is not done yet, and rank."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from pp_drcc.cli import inputs, output, sampling
from pp_drcc.cli.fleet import jobs, ranking
from pp_drcc.cli.fleet.columns import Dealer, Keys
from pp_drcc.cli.fleet.grids import GridFile, list_grids
from pp_drcc.cli.fleet.jobs import Failure
from pp_drcc.cli.fleet.pools import Job, Pool, WorkerLostError, as_finished, open_pool
from pp_drcc.cli.fleet.records import RECORD, Record, checksum, checksum_of_inputs, read_record
from pp_drcc.cli.messages import GRIDS_FAILED, INTERNAL_ERROR, explain
from pp_drcc.cli.one_grid import FILES, Done
from pp_drcc.errors import InputError, listing, warn
from pp_drcc.files.schedules.atomic import write_together
from pp_drcc.files.schedules.spreadsheet import to_csv
from pp_drcc.workers import progress_bar

_OLD = ".old"
_WORKER_LOST = Failure(
    INTERNAL_ERROR, "Its worker ended each time, perhaps for lack of memory. Try the grid by itself."
)


def run_fleet(flags: argparse.Namespace, notes: list[str]) -> tuple[str, int]:
    """Return the text to print and the exit code."""
    folder = Path(flags.net).expanduser().resolve()
    if flags.out is None or (out := Path(flags.out).expanduser().resolve()) == folder:
        raise InputError("A folder of grids needs --out with another folder, which gets one for each grid.")
    files = [Path(text).expanduser().resolve() for text in inputs.given(flags, *inputs.TABLE_FLAGS).values()]
    output.refuse_overwriting(flags, out, ["fleet.csv", "report.html"])
    grids, tables = list_grids(folder, [out, *files]), inputs.read_tables(flags)
    if flags.command == "solve" and sampling.from_meters(flags) and flags.day is None:
        flags.day = sampling.day_after_readings(flags, tables["actual"])  # also for a grid whose meters are late
    try:
        with open_pool(flags.n_jobs, flags.cluster) as pool:
            fleet = _Fleet(flags, grids, out)
            fleet.survey(pool)
            fleet.work(pool, Dealer(flags, tables, fleet.keys))
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished grids are kept. Run the same command again to go on.") from None
    fleet.warn_of_grids()
    table = ranking.rank(fleet.finished, fleet.failed)
    page = ranking.page(table, flags.command, folder.name, notes)
    written = output.write(flags, {"fleet.csv": to_csv(table), "report.html": page.encode()})
    return ranking.summary(table, fleet.kept) + written, GRIDS_FAILED if fleet.failed else 0


class _Fleet:
    """The state of each grid, by name. Only this process writes, and it writes each grid as soon as it is done."""

    def __init__(self, flags: argparse.Namespace, grids: list[GridFile], out: Path) -> None:
        self._flags, self._out, self._grids = flags, out, {grid.name: grid for grid in grids}
        self._digests = {grid.name: grid.digest() for grid in grids}
        self._earlier = {grid.name: read_record(out / grid.name) for grid in grids}
        self._included: dict[str, tuple[list[str], str]] = {}  # those files, and the checksum of the whole grid
        self._inputs: dict[str, str] = {}
        self._owners: dict[str, list[str]] = defaultdict(list)  # by an element's name, the grids that have one
        self.keys: dict[str, Keys] = {}
        self.finished: dict[str, Record] = {}
        self.failed: dict[str, Failure] = {}
        self.kept = 0

    def survey(self, pool: Pool) -> None:
        """Learn the headers that fit each grid, from its record if its file is unchanged."""
        found: dict[str, Keys] = {}
        for name, record in self._earlier.items():
            if record is not None and record.grid == self._digest(name, record.included):
                found[name], self._included[name] = record.keys, (record.included, record.grid)
        unread = [grid for name, grid in self._grids.items() if name not in found]
        with progress_bar(len(unread), "grids read", None) as bar:
            todo = ((grid.name, partial(jobs.survey, grid, self._flags.encoding)) for grid in unread)
            for name, outcome in as_finished(pool, todo):
                if not self._has_failed(name, outcome):
                    found[name], included = outcome
                    self._included[name] = included, self._digest(name, included)
                bar.update()
        self.keys = {name: found[name] for name in self._grids if name in found}
        for name, keys in self.keys.items() if getattr(self._flags, "openadr", None) else ():
            for element in keys["names"]:
                self._owners[element].append(name)

    def work(self, pool: Pool, dealer: Dealer) -> None:
        """Solve or backtest each grid whose folder is not up to date."""
        with progress_bar(len(self.keys), "grids", None) as bar:
            for name, outcome in as_finished(pool, self._jobs(dealer, bar.update)):
                if not self._has_failed(name, outcome) and not self._reaches_others(name, outcome[0].targets):
                    self._keep(name, *outcome)
                bar.update()

    def warn_of_grids(self) -> None:
        """Point to the grids' own warnings, and to output of earlier runs that this one has not renewed."""
        counts = Counter(note for _, record in sorted(self.finished.items()) for note in record.warnings)
        for note, count in counts.most_common(1):
            warned = sum(bool(record.warnings) for record in self.finished.values())
            warn(f"{warned} grid(s) have warnings in their own reports. The most common, in {count}: {note}")
        if old := sorted(
            name for name, own in self.finished.items() if output.has_old_events(self._out / name, own.files)
        ):
            warn(f"{output.EVENTS} of {listing(old, 3)} is from an earlier run. Delete it, or renew it with --openadr.")
        if gone := sorted({path.parent.name for path in self._out.glob(f"*/{RECORD}")} - self._grids.keys()):
            warn(f"{self._out} still holds the output of {listing(gone, 3)}, which is not among the grids. Delete it.")

    def _digest(self, name: str, included: list[str]) -> str:
        return f"{self._digests[name]} {self._grids[name].digest_of(included)} {self._flags.encoding}"

    def _jobs(self, dealer: Dealer, count_one: Job) -> Iterator[tuple[str, Job]]:
        for name in self.keys:
            try:
                tables = dealer.tables_of(name)
            except InputError as error:
                self._has_failed(name, Failure(*explain(error)))
                count_one()
                continue
            self._inputs[name] = checksum_of_inputs(self._flags, self._included[name][1], tables)
            if (record := self._earlier[name]) and record.holds_for(self._inputs[name], self._out / name):
                if not self._reaches_others(name, record.targets):
                    self.finished[name], self.kept = record, self.kept + 1
                count_one()
            else:
                yield name, partial(jobs.work, self._flags, self._grids[name], tables)

    def _reaches_others(self, name: str, targets: Iterable[str]) -> bool:
        """Tell whether a grid's events would limit another's elements, since all have one program. It then fails."""
        target = next((own for own in targets if len(self._owners.get(own, ())) > 1), None)
        if target is None:
            return False
        error = InputError(
            f"The grids {listing(self._owners[target], 3)} each have an element called {target!r}, so its OpenADR "
            "limit would reach all. Give each its own name, or solve each grid with its own --openadr PROGRAM."
        )
        return self._has_failed(name, Failure(*explain(error)))

    def _has_failed(self, name: str, outcome: object) -> bool:
        """Tell whether an outcome is a failure, and if so note it."""
        failure = _WORKER_LOST if isinstance(outcome, WorkerLostError) else outcome
        if not isinstance(failure, Failure):
            return False
        self.failed[name] = Failure(failure.code, failure.reason + self._set_aside(self._out / name))
        return True

    def _set_aside(self, folder: Path) -> str:
        """Rename an earlier run's files, so that nobody sends its orders for this one's. Return what to say of it."""
        try:
            names = [name for name in FILES[self._flags.command] if (folder / name).is_file()]
            if not names or not (folder / RECORD).exists():
                return ""
            output.refuse_overwriting(self._flags, folder, names)
            for name in names:
                (folder / name).replace(folder / f"{name}{_OLD}")
        except (OSError, InputError):
            return " Its folder still holds the output of an earlier run."
        return f" The files of an earlier run now end in {_OLD}."

    def _keep(self, name: str, done: Done, warnings: list[str]) -> None:
        files = output.styled(self._flags, done.files)
        checksums = {file: checksum(content) for file, content in files.items()}
        included, grid = self._included[name]
        record = Record(
            grid, included, self.keys[name], self._inputs[name], checksums, done.figures, warnings, list(done.targets)
        )
        try:
            output.refuse_overwriting(self._flags, self._out / name, files)
            write_together(self._out / name, files | {RECORD: record.as_bytes()})
        except InputError as error:
            self._has_failed(name, Failure(*explain(error)))
        else:
            self.finished[name] = record
