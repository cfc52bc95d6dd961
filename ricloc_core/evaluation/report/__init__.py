"""The HTML reports. Each is one file with no scripts and no links.

To add a section, write its template in `templates/` and a function that returns its `Section`, and list that in
`page.render`. Python prepares the data, and the template holds the markup.
"""
