"""`m3 accept`: the acceptance run, its verdicts and its report. Internal."""
