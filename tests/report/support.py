NAME = "<script>document.title='ran'</script> $x^$"
QUICK = {"draws": 500, "tune": 300, "progress": False}
