"""A page on a result that is no run."""

import pandas as pd

from testbed.analysis.risk import Risk
from testbed.analysis.sizing import Sizing
from testbed.calibration.result import Calibration
from testbed.files import PathLike, check_output, write_text
from testbed.report.pages.result_page import result_page


def write_result_report(result: Risk | Calibration | Sizing | pd.DataFrame, out: PathLike) -> None:
    """Write one offline HTML page on a result.

    It takes what `estimate_risk`, `assess_states`, `find_requirement`, `calibrate_case` or
    `size_candidates` returned.
    """
    check_output(out)
    write_text(out, result_page(result))
