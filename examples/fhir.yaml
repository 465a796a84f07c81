# This protects a FHIR server with SMART scopes. See docs/guides/recipes/fhir.md.
# For patient/ scopes, the server itself must return only the data of the patient in x-identity-patient.
issuers:
  - issuer: https://auth.example.com/
    audiences: [https://api.example.com/fhir]
resources:
  - resource: https://api.example.com/fhir
unmatched: deny
routes:
  - prefix: /fhir
    fhir: {delegate: [patient_compartment]}
cors:
  origins: [https://*.apps.example.com]
