"""Forms, buttons and colours that the pages share."""
