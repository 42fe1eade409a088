"""Record odd .fam and .bim files, with what PLINK reads in them, for the tests of `open_matrix`.

    python tools/record_plink_files.py tests/reference/plink-variants.json

It needs plink1.9 and plink2 on the path. PLINK draws the genotypes and writes the .bed. Each odd
file is then exported by both programs, which must agree.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def five_columns(bim):
    return b"".join(b"\t".join(f[:2] + f[3:]) + b"\n" for f in map(bytes.split, bim.splitlines()))


CHANGES = {
    "as written": ("fam", lambda b: b),
    "a header": ("fam", lambda b: b"#FID IID PAT MAT SEX PHENO\n" + b),
    "a long comment": ("fam", lambda b: b"# one two three four five six seven\n" + b),
    "a no-break space": ("fam", lambda b: b.replace(b"per1 per1", "f\xa01 p\xa01".encode())),
    "a wide space": ("fam", lambda b: b.replace(b"per1 per1", "家\u30001 人\u30001".encode())),
    "Latin-1": ("fam", lambda b: b.replace(b"per1 per1", "Peña José".encode("latin-1"))),
    "NA, a quote and a hash": (
        "fam",
        lambda b: b.replace(b"per1 per1", b'"a NA').replace(b"r2", b"#"),
    ),
    "CRLF": ("fam", lambda b: b.replace(b"\n", b"\r\n")),
    "more phenotypes": ("fam", lambda b: b.replace(b"\n", b" 1.5 2.5\n")),
    "no centimorgans": ("bim", five_columns),
}
EXPORTS = {
    "plink1.9": ["--recode", "A", "tab", "--keep-allele-order"],
    "plink2": ["--export", "A", "--export-allele", "first.txt"],
}


def run(folder, *command):
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def exported(folder, program):
    run(folder, program, "--bfile", "odd", *EXPORTS[program], "--out", "out")
    lines = (folder / "out.raw").read_bytes().splitlines()
    head, *rows = ([f.decode(errors="backslashreplace") for f in x.split(b"\t")] for x in lines)
    return {
        "samples": [row[1] for row in rows],
        "counted": head[6:],
        "counts": [[None if cell == "NA" else int(cell) for cell in row[6:]] for row in rows],
    }


def main(target):
    records = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, "plink1.9", "--dummy", "6", "5", "0.1", "acgt", "--seed", "1", "--out", "plain")
        plain = {kind: (folder / f"plain.{kind}").read_bytes() for kind in ("bed", "bim", "fam")}
        firsts = (f[1] + b" " + f[4] + b"\n" for f in map(bytes.split, plain["bim"].splitlines()))
        (folder / "first.txt").write_bytes(b"".join(firsts))
        for case, (kind, change) in CHANGES.items():
            files = plain | {kind: change(plain[kind])}
            for suffix, content in files.items():
                (folder / f"odd.{suffix}").write_bytes(content)
            old, new = (exported(folder, program) for program in EXPORTS)
            assert old == new, (case, old, new)
            records[case] = {suffix: content.hex() for suffix, content in files.items()} | old
    lines = (f"{json.dumps(case)}: {json.dumps(record)}" for case, record in records.items())
    Path(target).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
