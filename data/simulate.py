"""Write the simulated tables in this folder: ``python data/simulate.py``. Each seed is a year."""

from pathlib import Path

import tagglm as tg

if __name__ == "__main__":
    folder = Path(__file__).parent
    tg.simulators.cod_study(1999).to_csv(folder / "cod_simulated.csv", index=False)
    tg.simulators.farm_study(2014).to_csv(folder / "farm_simulated.csv", index=False, float_format="%.5g")
    programmes = {"programme_simulated": tg.simulators.sheets(2003), "anglers_simulated": tg.simulators.anglers(2016)}
    for programme, sheets in programmes.items():
        (folder / programme).mkdir(exist_ok=True)
        for name in ("releases", "recaptures"):
            getattr(sheets, name).to_csv(folder / programme / f"{name}.csv", index=False)
