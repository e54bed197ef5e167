"""Real samples to bearings, one file a stage. `chain` joins the stages."""
