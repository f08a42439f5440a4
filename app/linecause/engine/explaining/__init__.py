"""The selected model as the diagnosis that an engineer reads. Nothing is selected here."""
