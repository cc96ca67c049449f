"""`m3 accept`: the acceptance run, its verdicts and its report. It imports `procedure` and `report`."""
