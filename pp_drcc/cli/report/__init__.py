"""`report.html`: one offline page, with the verdict first and then the orders."""
