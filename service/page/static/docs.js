// The validator is off, as it calls a public web service. So is highlighting, which takes minutes on a large reply.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, deepLinking: true, syntaxHighlight: false });
