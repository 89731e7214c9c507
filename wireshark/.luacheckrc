std = "min"
read_globals = { "DissectorTable", "ENC_LITTLE_ENDIAN", "Field", "Proto", "ProtoExpert", "ProtoField", "base", "expert", "wtap" }
