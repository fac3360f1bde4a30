"""The papers' statements against our tables, and the page that reports them."""
