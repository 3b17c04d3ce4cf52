export function patchMessaging(): void {}
