"""Writing a document as text, HTML, LaTeX or CSV."""
