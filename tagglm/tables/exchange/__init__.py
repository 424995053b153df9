"""Reading the tag data of other programs as tables of recoveries."""
