std = "min"
read_globals = { "DissectorTable", "Field", "Proto", "ProtoExpert", "ProtoField", "base", "expert", "wtap" }
