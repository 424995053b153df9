"""Results in the forms that stock assessment programs take."""
