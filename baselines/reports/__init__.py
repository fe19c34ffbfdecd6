"""Results for people: tables as text, charts, the HTML report and recordings."""
