import { z } from "zod";

type Schema = z.core.$ZodType;

/** The schema that input meets first, without `optional`, `default` or a transform around it. */
export function bareSchema(schema: Schema | undefined): Schema | undefined {
  if (schema instanceof z.ZodPipe) return bareSchema(schema.in instanceof z.ZodTransform ? schema.out : schema.in);
  const wrapped =
    schema instanceof z.ZodOptional ||
    schema instanceof z.ZodNullable ||
    schema instanceof z.ZodDefault ||
    schema instanceof z.ZodPrefault;
  return wrapped ? bareSchema(schema.unwrap()) : schema;
}

export function shapeOf(schema: Schema | undefined): Record<string, Schema> | undefined {
  const bare = bareSchema(schema);
  if (bare instanceof z.ZodUnion) return Object.assign({}, ...bare.options.map(shapeOf));
  return bare instanceof z.ZodObject ? bare.shape : undefined;
}

export function childSchema(schema: Schema | undefined, key: string | number): Schema | undefined {
  const bare = bareSchema(schema);
  if (bare instanceof z.ZodArray) return bare.element;
  if (bare instanceof z.ZodRecord) return bare.valueType;
  const shape = shapeOf(bare);
  return shape && Object.hasOwn(shape, key) ? shape[key] : undefined;
}
