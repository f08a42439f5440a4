"""The dashboard and the report. Pages and charts are drawn on the server, as HTML and SVG."""
