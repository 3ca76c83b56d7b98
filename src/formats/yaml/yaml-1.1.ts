const BOOLEAN = /^(?:(y|Y|yes|Yes|YES|on|On|ON)|n|N|no|No|NO|off|Off|OFF)$/;
const INTEGER = /^([-+]?)(0[xX][\da-fA-F]+|0[bB][01]+|0[oO]?[0-7]+|[1-9]\d*)$/;
const FLOAT = /^[-+]?(?:\.\d+|\d+(?:\.\d*)?)(?:[eE][-+]?\d+)?$/;

/** A plain scalar as Go's yaml.v2 reads it: `no` and `off` are false, `0755` is octal and `1_000` a number. */
export function yaml11Scalar(source: string, usual: unknown): unknown {
  const flag = BOOLEAN.exec(source);
  if (flag) return flag[1] !== undefined;
  const digits = /^[-+.\d]/.test(source) ? source.replaceAll("_", "") : "";
  const [, sign, number] = INTEGER.exec(digits) ?? [];
  if (number) return (sign === "-" ? -1 : 1) * Number(number.replace(/^0(?=\d)/, "0o"));
  return FLOAT.test(digits) ? Number(digits) : usual;
}
