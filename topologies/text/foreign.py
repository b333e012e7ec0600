"""Formats that are not read here, known by their first bytes, each with a way to convert it."""

import re

from topologies.text.source import Source, Unreadable

_PANDAS = "in Python, run pandas.{}(FILE).to_csv(NEW, index=False)".format
_SAVE_AS = "open it in a spreadsheet program, and save it as CSV"
_FORMATS = (
    (rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08].\x00", "an old (.xls) or password-protected Excel workbook", _SAVE_AS),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", 'in MATLAB, run writematrix(M, "new.csv")'),
    (rb"RD[XAB]\d\n", "an R workspace", "in R, load(FILE), then write.csv(TABLE, NEW, row.names = FALSE)"),
    (
        rb"[XB]\n\x00\x00\x00[\x02\x03]",
        "an R object (.rds)",
        "in R, run write.csv(readRDS(FILE), NEW, row.names = FALSE)",
    ),
    (rb"<stata_dta>|[f-s][\x01\x02]\x01\x00", "a Stata file (.dta)", _PANDAS("read_stata")),
    (rb"\$FL[23]@", "an SPSS file (.sav)", _PANDAS("read_spss")),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _PANDAS("read_sas")),
    (rb"ARROW1\x00|FEA1.*\x00", "an Arrow or Feather file", _PANDAS("read_feather")),
    (rb"\x89HDF", "an HDF5 file", _PANDAS("read_hdf")),
    (rb"\x93NUMPY", "one numpy array (.npy)", "in Python, run numpy.savetxt(NEW, numpy.load(FILE))"),
    (rb"SQLite format 3\x00", "an SQLite database", 'run sqlite3 -header -csv FILE "select * from TABLE"'),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "have its maker save it as CSV"),
    (rb"\x28\xb5\x2f\xfd", "packed by Zstandard", "unpack it with zstd -d"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]", "an archive (7z, rar or tar)", "unpack it, and give what it holds"),
    (rb"%PDF-", "a PDF document", "copy the table into a CSV file"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)", "a web page", _SAVE_AS),
    (rb"PAR1.*\x00", "a Parquet file", _PANDAS("read_parquet")),
)


def refuse_foreign(source: Source) -> None:
    if source.members:
        raise Unreadable(f"{source.name} is an office document or an archive, of a kind not read here; {_SAVE_AS}")
    for mark, what, convert in _FORMATS:
        if re.match(mark, source.start, re.DOTALL):
            raise Unreadable(f"{source.name} is {what}; {convert}")
