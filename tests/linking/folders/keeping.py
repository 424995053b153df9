"""A simulated programme, written down in the many ways that people keep one. None of this calls tagglm."""

import json
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

LAYOUTS = [
    "two sheets",
    "a file a year",
    "a sheet a year",
    "one log",
    "crew's recaptures among the releases",
    "a row a fish",
    "a row a fish, with no numbers",
    "a fish ID and flags",
    "series and number",
    "one release date",
    "rewards by range",
]
KEYS = ["tag1", "tag2", "released", "caught", "tagger", "length", "reward", "event", "count", "put_on", "id"]
KEYS += ["flag1", "flag2", "series", "year", "month", "day", "row", "weight", "entered", "finder"]
HEADERS = {
    "usual": "tag1|tag2|release_date|recapture_date|tagger|length|reward|event|n_tags|tags_per_fish|fish_id|tag_a|tag_b"
    "|series|year|month|day|row|weight|date_entered|angler",
    "other English": "Dart #|2nd Dart #|Day out|Day back|Crew|Size|Reward ($)|Kind|Darts left|Tags applied|Animal"
    "|Left dart|Right dart|Letter|Yr|Mo|Dy|Rec no|Grams|Typed in|Found by",
    "Spanish": "Marca 1|Marca 2|Fecha de marcado|Fecha de recaptura|Marcador|Talla|Recompensa|Evento|Marcas|Puestas|Pez"
    "|Marca izquierda|Marca derecha|Serie|Año|Mes|Día|Fila|Peso|Registrado|Pescador",
    "Norwegian": "Merke A|Merke B|Merkedato|Gjenfangstdato|Merker|Lengde|Dusør|Hendelse|Antall|Satt|Fisk|Venstre|Høyre"
    "|Bokstav|År|Måned|Dag|Løpenr|Vekt|Ført|Finner",
    "meaningless": None,
}
NUMBERS = {
    "plain": (lambda k: str(10_000 + k),) * 2,
    "from one": (lambda k: str(k + 1),) * 2,
    "lettered": (lambda k: f"AB{k + 500}",) * 2,
    "hyphen in one sheet": (lambda k: f"AB-{k + 500}", lambda k: f"ab{k + 500}"),
    "zeros in one sheet": (lambda k: f"{k + 500:06}", lambda k: str(k + 500)),
    "float in one sheet": (lambda k: str(k + 7000), lambda k: f"{k + 7000}.0"),
    "PIT": (lambda k: str(985_121_012_340_000 + 37 * k + 1),) * 2,
}
PLACEHOLDERS = ["", "", "no tag", "nil", "X", "-999", "0", "9999", "sin marca", "NA", "-", "ingen"]
SPANISH = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]
DATES = {
    "ISO": lambda x: f"{x:%Y-%m-%d}",
    "day first": lambda x: f"{x:%d/%m/%Y}",
    "month first": lambda x: f"{x.month}/{x.day}/{x:%y}",
    "dotted": lambda x: f"{x:%d.%m.%y}",
    "month named": lambda x: f"{x:%d-%b-%y}",
    "Spanish": lambda x: f"{x.day} de {SPANISH[x.month - 1]} de {x.year}",
    "with a time": lambda x: f"{x:%Y-%m-%d} 14:30",
    "serial": lambda x: str((x - pd.Timestamp("1899-12-30")).days),
    "eight digits": lambda x: f"{x:%Y%m%d}",
    "six digits": lambda x: str(int(f"{x:%d%m%y}")),
    "three columns": None,
}


def simulated_fish(rng, one_day):
    """A row for each fish released, with what became of it."""
    size = int(rng.integers(60, 400))
    days = 365 * rng.integers(3, size=size) + rng.integers(120, size=size)
    fish = pd.DataFrame({"released": pd.Timestamp("2011-02-14") + pd.to_timedelta(np.sort(days) * (not one_day), "D")})
    fish["put_on"] = np.where(rng.random(size) < 0.65, 2, 1)
    fish["reward"] = np.where((fish.index >= 0.7 * size) & (fish.index < 0.9 * size), 100, 0)
    fish["tagger"], fish["length"] = rng.choice(["AL", "BO", "CY"], size), rng.integers(300, 700, size)
    fish["flag1"], fish["flag2"] = rng.random(size) < 0.8, (rng.random(size) < 0.8) & (fish["put_on"] == 2)
    fish["count"] = fish["flag1"].astype(int) + fish["flag2"]
    back = (rng.random(size) < 0.45) & (fish["count"] > 0)
    fish["caught"] = (fish["released"] + pd.to_timedelta(rng.integers(20, 900, size), "D")).where(back)
    return fish


def summary(releases, fish):
    """What every estimate rests on. Both tables have release_date, tags_per_fish and perhaps reward."""
    keys = [name for name in ("release_date", "tags_per_fish", "reward") if name in releases]
    return Counter(map(tuple, releases[keys].to_numpy())), Counter(map(tuple, fish[[*keys, "days", "tags"]].to_numpy()))


@dataclass
class Keeping:
    layout: str
    headers: str
    numbers: str
    placeholder: str
    dates: tuple
    clutter: bool
    named_files: bool

    @classmethod
    def at_random(cls, rng):
        def one(choices):
            return list(choices)[rng.integers(len(choices))]

        dates = (first := one(DATES), first if rng.random() < 0.6 else one(DATES))
        return cls(one(LAYOUTS), one(HEADERS), one(NUMBERS), one(PLACEHOLDERS), dates, *rng.random(2) < 0.5)

    def write(self, folder, rng):
        """Gives the clean releases and recaptures."""
        self.folder, self.rng = folder, rng
        self.settings, self.written_as = {"releases": [], "recaptures": [], "reading": []}, {}
        fish = simulated_fish(rng, self.layout == "one release date")
        if self.layout == "rewards by range":
            self.numbers = "lettered" if self.numbers == "PIT" else self.numbers
        out, back = self._sheets(fish)
        self._lay_out(fish, out, back)
        truth = fish.rename(columns={"released": "release_date", "put_on": "tags_per_fish", "count": "tags"})
        truth["days"] = (fish["caught"] - fish["released"]).dt.days
        return truth, truth.dropna(subset="caught")

    def _sheets(self, fish):
        ours, theirs = NUMBERS[self.numbers]
        none = self.placeholder
        out = fish[["released", "tagger", "length", "reward"]].copy()
        out.insert(0, "tag1", [ours(2 * k) for k in fish.index])
        out.insert(1, "tag2", [ours(2 * k + 1) if n == 2 else none for k, n in fish["put_on"].items()])
        caught = fish.dropna(subset="caught").sort_values("caught")
        seen = [
            [theirs(2 * k + side) if row[f"flag{side + 1}"] else none for side in (0, 1)]
            for k, row in caught.iterrows()
        ]
        if self.rng.random() < 0.5:  # A finder writes a lone number in the first column, whichever tag it is.
            seen = [sorted(pair, key=lambda text: text == none) for pair in seen]
        return out, pd.DataFrame(seen, caught.index, ["tag1", "tag2"]).assign(caught=caught["caught"])

    def _lay_out(self, fish, out, back):
        layout, words = self.layout, self.rng.permutation([("release", "recapture"), ("M", "R"), ("1", "2")])[0]
        if layout in ("a file a year", "a sheet a year"):
            years = {f"{self._name(0)}-{year}": own for year, own in out.groupby(out["released"].dt.year)}
            return self._save({**years, self._name(1): back}, as_workbook=layout == "a sheet a year")
        if layout == "one log":
            log = pd.concat(
                [out.assign(event=words[0]), back.rename(columns={"caught": "released"}).assign(event=words[1])]
            )
            return self._save({"log": log.sort_values("released", kind="stable").rename(columns={"released": "date"})})
        if layout.startswith("a row a fish"):
            sheet = out.assign(caught=fish["caught"], count=fish["count"].where(fish["caught"].notna()).astype("Int64"))
            if layout.endswith("no numbers"):
                sheet = sheet.drop(columns=["tag1", "tag2"]).assign(put_on=fish["put_on"])
            return self._save({"fish": sheet})
        if layout == "crew's recaptures among the releases":
            again = out.sample(12, random_state=1).assign(released=lambda x: x["released"] + pd.Timedelta(days=9))
            out = pd.concat([out.assign(event=words[0]), again.assign(event=words[1])]).sort_values(
                "released", kind="stable"
            )
        elif layout == "a fish ID and flags":
            yes, no = self.rng.permutation([("TRUE", "FALSE"), ("Y", "N"), ("1", "0"), ("ja", "nei")])[0]
            out = out.rename(columns={"tag1": "id"}).drop(columns="tag2").assign(put_on=fish["put_on"])
            flags = fish.loc[back.index, ["flag1", "flag2"]].map({True: yes, False: no}.get)
            back = flags.assign(id=[NUMBERS[self.numbers][1](2 * k) for k in back.index], caught=back["caught"])
        elif layout == "series and number":
            for sheet in (out, back):
                sheet.insert(0, "series", ["KLM"[k // 50 % 3] + "KLM"[k // 150] for k in sheet.index])
                for side, name in enumerate(["tag1", "tag2"]):
                    there = fish["put_on"] > side if sheet is out else fish[f"flag{side + 1}"]
                    sheet[name] = [str(k % 50 * 2 + side + 1) if there[k] else self.placeholder for k in sheet.index]
        elif layout == "one release date":
            out = out.drop(columns="released")
        elif layout == "rewards by range":
            high = out.loc[out["reward"] > 0, "tag1"]
            out = out.drop(columns="reward")
            last = NUMBERS[self.numbers][0](2 * high.index[-1] + 1)
            self._set("releases", f'rewards = {{ "{high.iloc[0]} to {last}" = 100, other = 0 }}')
        self._save({self._name(0): out, self._name(1): back})

    def _set(self, section, line):
        self.settings[section].append(line)
        text = "".join(f"[{name}]\n" + "".join(f"{own}\n" for own in lines) for name, lines in self.settings.items())
        (self.folder / "tagglm.toml").write_text(text, encoding="utf-8")

    def answer(self, message):
        """As someone who knows the programme would. The message must name the cause, and offer the right line."""

        def header(*names):
            found = [self.written_as.get(name) for name in names]
            return json.dumps(found if len(found) > 1 else found[0], ensure_ascii=False)

        order = "mdy" if "month first" in self.dates else "dmy"
        known = [
            ("date of release", "releases", 'date = "YYYY-MM-DD"', "date = 2011-02-14"),
            ("repeat the tag number of an earlier row", "releases", 'repeated = "recaptures"', None),
            ("say which tags, or how many", "recaptures", f"tags = {header('flag1', 'flag2')}", None),
            ("number of tags that the fish still had", "recaptures", f"tags = {header('count')}", None),
            ("number of tags put on", "releases", f"tags = {header('put_on')}", None),
            ("cannot be told apart", "reading", f'date_order = "{order}"', None),
        ]
        answers = [
            (section, line or offered)
            for cause, section, offered, line in known
            if cause in message and offered in message
        ]
        assert len(answers) == message.count("Under ["), message
        for section, line in answers:
            self._set(section, line)

    def _name(self, k):
        return ["releases", "recaptures"][k] if self.named_files else ["west", "east"][k]

    def _as_written(self, sheet):
        words = dict(zip(KEYS, (HEADERS[self.headers] or "|".join(KEYS)).split("|"), strict=True))
        words["date"] = {"Spanish": "Fecha", "Norwegian": "Dato"}.get(self.headers, "Date")
        if self.clutter:
            last = sheet[[name for name in ("date", "released", "caught") if name in sheet]].max(axis=1)
            sheet = sheet.assign(weight=self.rng.integers(500, 9000, len(sheet)))
            sheet.insert(0, "row", np.arange(len(sheet)) + 1)
            if "caught" in sheet and "tagger" not in sheet:
                sheet["finder"] = [f"Finder Number{k}" for k in self.rng.integers(40, size=len(sheet))]
                if self.headers == "usual":
                    sheet["entered"] = (last + pd.Timedelta(days=30)).dt.strftime("%Y-%m-%d")
        columns = []
        for name, column in sheet.items():
            self.written_as[name] = words[name] if HEADERS[self.headers] else f"c{len(columns) + 1}"
            form = self.dates[name == "caught"]
            if name not in ("date", "released", "caught"):
                columns.append(column.rename(words[name]))
            elif DATES[form] is not None:
                columns.append(column.map(DATES[form], na_action="ignore").rename(words[name]))
            else:
                whose = f" {words[name]}" * ("released" in sheet and "caught" in sheet)
                columns += [
                    getattr(column.dt, x).astype("Int64").rename(words[x] + whose) for x in ("year", "month", "day")
                ]
        table = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
        return table if HEADERS[self.headers] else table.set_axis([f"c{k + 1}" for k in range(table.shape[1])], axis=1)

    def _save(self, sheets, as_workbook=False):
        written = {name: self._as_written(sheet) for name, sheet in sheets.items()}
        if not as_workbook:
            for name, table in written.items():
                table.to_csv(self.folder / f"{name}.csv", index=False, sep=";" if self.headers == "Norwegian" else ",")
            return
        with pd.ExcelWriter(self.folder / "programme.xlsx") as book:
            for name, table in written.items():
                table.to_excel(book, sheet_name=name, index=False)
