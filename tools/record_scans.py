"""Record plink2's and GEMMA's tests of simulated genotypes: python -m tools.record_scans

tests/scans.py makes the data, from a seed. A digest of them is recorded with the answers.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.scans import digest, related_study, unrelated_study, write_study


def run(folder, command):
    subprocess.run(command.split(), check=True, capture_output=True, cwd=folder)


def rounded(frame):
    return {name: [float(f"{v:.7g}") for v in column] for name, column in frame.items()}


def plink(folder, study):
    write_study(folder / "a.bed", study)
    frame = study.frame.assign(case=study.frame["case"] + 1).rename_axis("IID").reset_index()
    frame.insert(0, "FID", "f")
    frame.to_csv(folder / "a.txt", sep="\t", index=False)
    files = "--bfile a --pheno a.txt --pheno-name y case --covar a.txt --covar-name age sex"
    run(folder, f"plink2 {files} --glm hide-covar omit-ref --threads 1 --memory 1000 --out a")
    answers = {}
    for name, suffix in (("y", "linear"), ("case", "logistic.hybrid")):
        table = pd.read_csv(folder / f"a.{name}.glm.{suffix}", sep="\t")
        if name == "case":
            table = table.assign(BETA=np.log(table["OR"]), SE=table["LOG(OR)_SE"])
        answers[name] = rounded(table[["BETA", "SE", "P"]])
    return answers


def gemma(folder, study):
    write_study(folder / "b.bed", study)
    lines = (f"f {name} 0 0 0 {y!r}\n" for name, y in study.frame["y"].items())
    (folder / "b.fam").write_text("".join(lines))
    np.savetxt(folder / "k.txt", study.kinship)
    np.savetxt(folder / "c.txt", study.frame[["age", "sex"]].assign(one=1.0))
    run(folder, "gemma -bfile b -c c.txt -k k.txt -lmm 1 -miss 1 -maf 0 -o b")
    return rounded(pd.read_csv(folder / "output/b.assoc.txt", sep="\t")[["beta", "se", "p_wald"]])


records = {}
for missing in (0, 0.02):
    for name, peer, make in (("plink", plink, unrelated_study), ("gemma", gemma, related_study)):
        with tempfile.TemporaryDirectory() as folder:
            study = make(missing)
            records[f"{name} {missing}"] = peer(Path(folder), study) | {"digest": digest(study)}
Path("tests/reference/scans.json").write_text(json.dumps(records) + "\n")
