"""The relay kind: its model, its state and its planning problem. Its dispatcher is `app.dispatch.relay`."""
