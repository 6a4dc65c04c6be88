"""Documents, and their forms in Markdown, HTML and LaTeX."""
