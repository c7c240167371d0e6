"""Tell the format from the content, since names mislead and streams have none."""

import re
from collections.abc import Callable

from bayeslm.reading.archives import ZIP_MARK
from bayeslm.reading.formats.frames import parquet_table, stata_table
from bayeslm.reading.formats.netcdf import netcdf_table
from bayeslm.reading.formats.r_objects import r_table
from bayeslm.reading.formats.text import text_table
from bayeslm.reading.formats.workbooks import workbook_table
from bayeslm.reading.request import Request
from bayeslm.reading.table import Table

_READERS: dict[bytes, Callable[[bytes, Request], Table]] = {
    ZIP_MARK + rb"|\xd0\xcf\x11\xe0": workbook_table,
    rb"PAR1[^\0]*\0": parquet_table,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]": stata_table,
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\n[23]\n[12]\d{5}\n(131840|197888)\n": r_table,
    rb"CDF[\x01\x02]|\x89HDF": netcdf_table,
}
_REFUSED = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "an image",
    rb"ARROW1": "a Feather file",
    rb"CDF\x05": "a netCDF file of the variant CDF-5",
    rb"\$FL[23]@": "an SPSS file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle, which could run code if it were read",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[ \0]": "an archive other than zip",
}


def read_table(content: bytes | str, request: Request) -> Table:
    if isinstance(content, bytes):
        for mark, reader in _READERS.items():
            if re.match(mark, content):
                return reader(content, request)
        for mark, what in _REFUSED.items():
            if re.match(mark, content):
                raise ValueError(f"{request.source} is {what}. Save the data as CSV or xlsx.")
    return text_table(content, request)
