"""The results that the Python API returns, which draw their report as they are saved."""

import warnings
from pathlib import Path

from testbed.results.stored import StoredResults

_REPORT_NEEDS = ("matplotlib.figure", "matplotlib.backends.backend_pdf")


class Results(StoredResults):
    def save(self, folder: str | Path, force: bool = False, report: bool = True) -> None:
        """Write the result files, and then the report."""
        self._write(Path(folder), force, preload=_REPORT_NEEDS if report else ())
        if report:
            self._report(Path(folder))

    def _report(self, folder: Path) -> None:
        """The results are safe by now, so no fault in drawing them is an error."""
        try:
            from testbed.report.run import write_report

            faults = write_report(self, folder)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The results are in {folder}; `cdnbed report` draws their report.")
            raise
        except Exception as error:
            faults = [str(error)]
        if faults:
            text = f"the results in {folder} are whole, but their report is not: {faults[0]}"
            warnings.warn(text, RuntimeWarning, stacklevel=3)
