// What the page needs from the OpenAPI document, so that no parameter is declared a second time.

export class ApiSchema {
  constructor(document) {
    const body = (path, type) => document.paths[path].post.requestBody.content[type];
    const jobs = body("/v1/jobs", "application/json");
    const { file, request, ...fileOptions } = body("/v1/market", "multipart/form-data").schema.properties;
    this.components = document.components.schemas;
    this.needsKey = Boolean(document.components.securitySchemes);
    this.examples = jobs.examples;
    this.fileOptions = fileOptions;
    const [pricing] = this.objects(body("/v1/jobs/{id}/price", "application/json").schema);
    this.trades = this.objects(this.branches(pricing.properties.trades)[0].items);
    this.requests = this.objects(jobs.schema);
  }

  /** The alternatives of a schema, with references followed. */
  branches(schema) {
    if (schema.$ref) return this.branches(this.components[schema.$ref.split("/").at(-1)]);
    const union = schema.anyOf ?? schema.oneOf;
    return union ? union.flatMap((branch) => this.branches(branch)) : [schema];
  }

  objects(schema) {
    return this.branches(schema).filter((branch) => branch.properties);
  }

  /** The schema of a single asset's request or of a basket's, with or without trades. */
  of(request) {
    const fits = ({ properties }) =>
      ["assets", "trades"].every((name) => name in properties === name in request);
    return this.requests.find(fits) ?? this.requests[0];
  }

  /** Starting values for a model or short rate of this type: those of the first example that has one. */
  startingValues(name, type) {
    const examples = Object.values(this.examples).map(({ value }) => value[name]);
    return structuredClone(examples.find((example) => example?.type === type) ?? { type });
  }
}
