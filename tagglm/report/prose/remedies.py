"""Rewording the library's messages for a reader who has options and tagglm.toml, and not Python's arguments."""

from tagglm.corrections.lookup import BORROW_EXAMPLE
from tagglm.linking.settings import OPTIONS, flag

# The library's remedies name Python's arguments, which a user of the command line cannot give. The order matters.
_COMMAND_LINE_WORDING = {
    f": in the table, or as in {BORROW_EXAMPLE}, which changes only where W is looked up": (
        ", or by naming each cage's group in a column shedding_group"
    ),
    "Add it. The result of find_groups does so with its assign().": "Add it, or leave it out with --ignore.",
    " SeedingModel can still give an interval.": "",
    'Give time="column", or a number,': "Add a column of times, named as in the returns,",
    "pass permanent_mark=True": "add --permanent-mark",
    "With permanent_mark=True, counts=": "With --permanent-mark, --counts",
    'pass missing="drop"': "add --drop-missing",
    'time="column"': "--time COLUMN",
    "use DoubleTagModel and its constant curve": "use --curve constant",
    'fisheries={"surface": 0.0, "longline": 0.5}': "--fisheries surface=0,longline=0.5",
    "fisheries=": "--fisheries ",
    ", or stop earlier with oldest_age=": ", or stop earlier with oldest_age under [mortality] in tagglm.toml",
    "Fit it again with time_unit=": "Give it with --time-unit",
    'date_order="': '--date-order "',
    "give as_written=True": "add --as-written",
    "swapped_dates=True or swapped_dates=False": "--swapped-dates or --no-swapped-dates",
    'give decimal="."': "add --decimal .",
    "use SingleTagModel": "name that column with --present",
    "For fish with two tags, use DoubleTagModel": "For fish with two tags, use --tags",
    'such as handled="': 'such as --handled "',
    **{f"{name}=": flag(name) for name, spec in OPTIONS.items() if spec.in_messages},
    "reporting= ": "--reporting ",
    ", or widen change_between=": "",
    'certain="': '--certain "',
    "by= ": "--by ",
    "test it with lr_test": "tagglm report tests for one",
    "tags= ": "--tags ",
    "A later end= avoids": "A later end under [mortality] avoids",
    "Check end=": "Check end under [mortality]",
    "end= ": "end ",
    "Convert it with pandas.to_numeric.": "Write the numbers with a decimal point and nothing else.",
}


def for_command_line(message: str) -> str:
    for python, option in _COMMAND_LINE_WORDING.items():
        message = message.replace(python, option)
    return message
