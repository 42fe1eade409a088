"""Record .pgen files that plink2 wrote, with the dosages that it exports from them.

    python tools/record_plink_pgen.py tests/reference/plink-pgen.json

It needs plink2 on the path.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

VCF = """\
##fileformat=VCFv4.2
##contig=<ID=2>
##INFO=<ID=R2,Number=1,Type=Float,Description="Imputation quality">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT f1_a f1_b f2_a f2_c
2 100 rs1 A G 30 PASS R2=0.9 GT 0|1 1|1 .|. 1|0
2 200 rs2 C T,G . . . GT 0|2 1|2 1|1 2|2
2 300 rs3 CAT C . . . GT 0|0 0|1 1|1 0|0
"""
DUMMY = ["--dummy", "9", "12", "0.1", "acgt"]
CASES = {
    "hard calls": [*DUMMY, "--make-pgen"],
    "dosages": [*DUMMY, "dosage-freq=0.6", "--make-pgen"],
    "a compressed .pvar": [*DUMMY, "--make-pgen", "vzs"],
    "fixed width": [*DUMMY, "--make-pgen", "format=2"],
    "phased, multiallelic and in families": ["--vcf", "in.vcf", "--id-delim", "_", "--make-pgen"],
}


def plink(folder, *arguments):
    command = ["plink2", *arguments, "--seed", "1", "--threads", "1"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def table(path):
    return [line.split("\t") for line in path.read_text().splitlines() if line[:2] != "##"]


def record(folder, arguments):
    head, columns = VCF.split("#CHROM")
    (folder / "in.vcf").write_text(f"{head}#CHROM" + columns.replace(" ", "\t"))
    plink(folder, *arguments, "--out", "a")
    files = {path.name: path.read_bytes().hex() for path in sorted(folder.glob("a.p*"))}
    source = ["--pfile", "a", *["vzs"] * ("vzs" in arguments)]
    plink(folder, *source, "--make-just-pvar", "--out", "b")
    variants = table(folder / "b.pvar")[1:]
    (folder / "alt.txt").write_text("".join(f"{v[2]} {v[4].split(',')[0]}\n" for v in variants))
    plink(folder, *source, "--export", "A", "--export-allele", "alt.txt", "--out", "b")
    head, *rows = table(folder / "b.raw")
    return {
        "files": files,
        "loci": [[v[0], int(v[1])] for v in variants],
        "samples": [row[:2] for row in rows],
        "counted": head[6:],
        "dosages": [[None if cell == "NA" else float(cell) for cell in row[6:]] for row in rows],
    }


def main(target):
    lines = []
    for case, arguments in CASES.items():
        with tempfile.TemporaryDirectory() as name:
            lines.append(f"{json.dumps(case)}: {json.dumps(record(Path(name), arguments))}")
    Path(target).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
