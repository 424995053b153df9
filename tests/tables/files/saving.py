"""The ways in which people save a table."""

import pandas as pd


def _dates(frame, spell):
    return frame.assign(**{name: spell(frame[name]) for name in frame if frame[name].dtype.kind == "M"})


def _text(frame, path, encoding="utf-8", edit=str, **options):
    path = path.with_suffix(".csv")
    path.write_bytes(edit(frame.to_csv(index=False, lineterminator="\n", **options)).encode(encoding))
    return path


def _excel(frame, path, title=False):
    path = path.with_suffix(".xlsx")
    with pd.ExcelWriter(path) as book:
        if title:
            pd.DataFrame({"Notes": ["Checked in March"]}).to_excel(book, sheet_name="Read me", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=3 * title, startcol=int(title))
        if title:
            book.sheets["Data"]["A1"] = "The programme's table"
    return path


def _parquet(frame, path):
    frame.to_parquet(path := path.with_suffix(".parquet"))
    return path


def _na_among_numbers(frame):
    return frame.assign(**{name: frame[name].astype(object).fillna("N/A") for name in frame.select_dtypes("float")})


def _serials(dates):
    return (dates - pd.Timestamp("1899-12-30")).dt.days


WAYS = {
    "utf-16 with tabs": lambda f, p: _text(f, p, "utf-16", sep="\t"),
    "semicolons and decimal commas": lambda f, p: _text(
        f, p, "utf-8-sig", sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "a title and empty rows": lambda f, p: _text(f, p, edit=lambda t: "Our table\n\n" + t.replace("\n", "\r\n\r\n")),
    "stray spaces": lambda f, p: _text(f, p, edit=lambda text: text.replace(",", " , ")),
    "month first": lambda f, p: _text(f, p, date_format="%m/%d/%y"),
    "month names": lambda f, p: _text(f, p, date_format="%d-%b-%Y"),
    "serials": lambda f, p: _text(_dates(f, _serials), p),
    "missing codes": lambda f, p: _text(_na_among_numbers(f), p),
    "excel": _excel,
    "excel with notes and a title": lambda f, p: _excel(_na_among_numbers(f), p, title=True),
    "excel with serials": lambda f, p: _excel(_dates(f, _serials), p),
    "parquet": _parquet,
}
