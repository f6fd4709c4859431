"""The HTML report. `building.write_report` is the way in. It needs matplotlib."""
