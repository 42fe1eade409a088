"""Record files that PLINK writes, and its own counts: python tools/record_plink.py PLINK

The genotypes are PLINK's simulated ones. bed-reader must be installed, and must agree.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from bed_reader import open_bed

records = []
for n in (5, 6, 7, 8, 37):
    with tempfile.TemporaryDirectory() as folder:
        stem = f"{folder}/a"
        for task in (
            f"--dummy {n} 9 0.15 acgt --seed {n} --make-bed",
            f"--bfile {stem} --recode A",
        ):
            command = [sys.argv[1], *task.split(), "--memory", "128", "--out", stem]
            subprocess.run(command, check=True, capture_output=True)
        header, *lines = (line.split() for line in Path(f"{stem}.raw").read_text().splitlines())
        counts = [[None if call == "NA" else int(call) for call in line[6:]] for line in lines]
        np.testing.assert_array_equal(open_bed(f"{stem}.bed").read(), np.array(counts, float))
        record = {name: Path(f"{stem}.{name}").read_bytes().hex() for name in ("bed", "bim", "fam")}
        samples = [line[1] for line in lines]
        records.append(record | {"counts": counts, "counted": header[6:], "samples": samples})
Path("tests/reference/plink.json").write_text(json.dumps(records) + "\n")
