"""Result tables in; Markdown, HTML, LaTeX and figures out."""
