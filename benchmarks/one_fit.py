"""Fit a TVP-VAR to FOLDER/data.csv and write FOLDER/result.json. scaling.py runs this in a new process.

python benchmarks/one_fit.py FOLDER OPTIONS_OF_SAMPLE_AS_JSON
"""

import json
import resource
import sys
import time
from pathlib import Path


def main() -> None:
    folder, start = Path(sys.argv[1]), time.perf_counter()
    import pandas as pd
    from cases import LAGS

    from shrinkzoo import models

    imported = time.perf_counter()
    idata = models.sample(models.tvp_var(pd.read_csv(folder / "data.csv"), LAGS), **json.loads(sys.argv[2]))
    result = {
        "imports": imported - start,
        "seconds": time.perf_counter() - imported,
        "peak_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024),
        "coefficients": idata["posterior"].sizes["coefficient"],
        "package": models.__file__,
    }
    (folder / "result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main()
